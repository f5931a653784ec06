// A store's transaction awaits its reads. One of SQLite's must not last that long: whatever the app does meanwhile on the
// same connection would become part of it, and on another connection would block the thread until it ends.
//
// So a store's transaction is optimistic. Each read is a transaction of SQLite's, changes wait in memory, and one more
// transaction writes them all. Each of those first checks that the store has had no commit since the first read. If another
// process has made one, the work runs again, and reserves the store for a while, so that a busy neighbour cannot starve it.
// A reservation only saves work. It runs out by itself if its process is killed, and the check still holds.
import type { StoreTransaction } from '../storage/adapter'
import { abortable } from '../support/async'
import { briefPause } from './connection'
import type { Connection } from './connection'
import { deleteRecords, getRecord, listRecords, readState, setRecord, writeState } from './records'
import type { StoreState } from './records'

/** Each further try reserves twice as long. The longest is within the deadline of those who wait for it. */
const FIRST_RESERVATION_MS = 125
const LONGEST_RESERVATION_MS = 4000

type Range = [from: string, to: string]

const isIn = (key: string, [from, to]: Range): boolean => key >= from && key < to

export class Transaction {
  readonly #sql: Connection
  readonly #store: number
  readonly #durable: boolean
  readonly #signal: AbortSignal
  readonly #onRemoved: () => void
  /** The end of our reservation, which also tells it from another's. */
  #reservedUntil: number | undefined

  constructor(
    sql: Connection,
    store: number,
    { durable, signal }: { durable: boolean; signal: AbortSignal },
    onRemoved: () => void,
  ) {
    this.#sql = sql
    this.#store = store
    this.#durable = durable
    this.#signal = signal
    this.#onRemoved = onRemoved
  }

  async run<T>(work: (tx: StoreTransaction) => Promise<T>): Promise<T> {
    for (
      let reserveMs = FIRST_RESERVATION_MS;
      ;
      reserveMs = Math.min(2 * reserveMs, LONGEST_RESERVATION_MS)
    ) {
      this.#signal.throwIfAborted()
      const draft = new Draft(this.#sql, this.#store, (read) => this.#read(read))
      try {
        const result = await abortable(work(draft.tx), this.#signal)
        this.#signal.throwIfAborted()
        if (draft.hasChanges || draft.isStale || this.#reservedUntil) {
          await this.#write(this.#durable, (state) => draft.commit(state))
        }
        return result
      } catch (thrown) {
        if (!draft.isStale) throw thrown
      }
      await this.#write(false, ({ commits }) => ({ commits, reservedUntil: Date.now() + reserveMs }))
    }
  }

  #state(): StoreState {
    const state = readState(this.#sql, this.#store)
    if (state) return state
    queueMicrotask(this.#onRemoved)
    throw new Error('The store was removed.')
  }

  #read<T>(read: (state: StoreState) => T): Promise<T> {
    const sql = this.#sql
    return sql.run(() => sql.atomically(() => read(this.#state()), 'DEFERRED'), this.#signal)
  }

  /** Waits for the end of another's reservation. One that ends too far off was made before the clock was set back. */
  async #write(durable: boolean, change: (state: StoreState) => StoreState): Promise<void> {
    const sql = this.#sql
    const write = (): StoreState | undefined => {
      const state = this.#state()
      const left = state.reservedUntil - Date.now()
      if (state.reservedUntil !== this.#reservedUntil && left > 0 && left <= LONGEST_RESERVATION_MS)
        return undefined
      const next = change(state)
      writeState(sql, this.#store, next)
      return next
    }
    for (;;) {
      const written = await sql.run(
        () => (durable ? sql.durably(write) : sql.atomically(write)),
        this.#signal,
      )
      if (written) return void (this.#reservedUntil = written.reservedUntil)
      await briefPause()
    }
  }
}

type Read = <T>(read: (state: StoreState) => T) => Promise<T>

/** One run of the work: the store as of its first read, under the changes that it has made. */
class Draft {
  /** Another process has committed since the first read. */
  isStale = false
  readonly tx: StoreTransaction
  readonly #sql: Connection
  readonly #store: number
  /** They come after the deleted ranges. */
  readonly #changes = new Map<string, string | undefined>()
  #deleted: readonly Range[] = []
  #commits: number | undefined

  constructor(sql: Connection, store: number, inTransaction: Read) {
    this.#sql = sql
    this.#store = store
    const changes = this.#changes
    const read = <T>(query: () => T): Promise<T> =>
      inTransaction((state) => {
        this.#check(state)
        return query()
      })
    this.tx = {
      get: async (key) =>
        changes.has(key) || this.#deleted.some((range) => isIn(key, range))
          ? changes.get(key)
          : read(() => getRecord(sql, store, key)),
      list: async (from, to) => {
        // Taken before the wait, since a change that is made later must not show.
        const deleted = this.#deleted
        const changed = [...changes].filter(([key]) => isIn(key, [from, to]))
        const stored = await read(() => listRecords(sql, store, from, to))
        const kept = stored.filter(([key]) => !deleted.some((range) => isIn(key, range)))
        return [...new Map([...kept, ...changed])]
          .filter((entry): entry is [string, string] => entry[1] !== undefined)
          .sort(([a], [b]) => (a < b ? -1 : 1))
      },
      put: (key, value) => void changes.set(key, value),
      delete: (from, to) => {
        if (!to) return void changes.set(from, undefined)
        for (const key of changes.keys()) if (isIn(key, [from, to])) changes.delete(key)
        this.#deleted = [...this.#deleted, [from, to]]
      },
    }
  }

  get hasChanges(): boolean {
    return this.#changes.size + this.#deleted.length > 0
  }

  /** Runs inside a transaction of SQLite's. */
  commit(state: StoreState): StoreState {
    this.#check(state)
    for (const range of this.#deleted) deleteRecords(this.#sql, this.#store, ...range)
    for (const [key, value] of this.#changes) setRecord(this.#sql, this.#store, key, value)
    return { commits: state.commits + Number(this.hasChanges), reservedUntil: 0 }
  }

  #check({ commits }: StoreState): void {
    this.isStale ||= (this.#commits ??= commits) !== commits
    if (this.isStale) throw new Error('Another process has changed the store.')
  }
}
