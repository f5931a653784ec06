import { EMPTY_HEAD } from '../log/types'
import type { Appender, Head, Log, StoredCommit, StoredRow, StoredWriter, StreamLock } from '../log/types'
import type { Fields } from '../protocol/json'
import { toOffset } from '../protocol/offsets'
import { pacer } from '../support/waits'
import { rowId } from './changes'
import type { Change, Origin } from './changes'
import { Ledger, withHistory } from './ledger'
import type { Forgotten, PushRecord } from './ledger'
import { encodeWrite, numberChanges, recentChangesOf, takeStep, writesOf } from './logged'
import { pastChanges } from './past-changes'
import { MOST_RECALLED } from './recent'
import { Rows } from './rows'
import type { Row } from './rows'
import { ScopeIndex } from './scopes/scope-index'
import type { Setup } from './setup'
import { StreamState } from './state'
import type { Place } from './state'
import type { AppendOutcome, Commit, StreamLog, Wake } from './stream-log'
import { WriteResults } from './write-results'

/** How many changes from before a load are read, once an undo or a returning device needs one. */
const MOST_PAST = 10_000
const COMMITS_AT_ONCE = 500
/** An instance that is further behind than this, and than there are rows, loads the rows again. */
const FEWEST_FOLLOWED = 5000
/** Forgotten writers are deleted this many at a time. */
const FORGOTTEN_AT_ONCE = 50
/** In place of a writer's name, for the record that stands for all of a user's forgotten writers. */
const FORGOTTEN = ''

const placeOf = (head: Head): Place => ({ position: head.position, offset: toOffset(head) })

const isSame = (a: Head, b: Head): boolean => a.position === b.position && a.tag === b.tag

/** One stream in the tables of `sqliteLog` or `postgresLog`. */
export class TableStream implements StreamLog {
  state: StreamState | undefined
  readonly isExclusive = true
  readonly encode = encodeWrite
  readonly #name: string
  readonly #log: Log
  readonly #setup: Setup
  #head = EMPTY_HEAD
  /** The horizon that the tables are known to have. */
  #horizon = 0
  /** The parent of the last append that got no answer. */
  #unanswered: Head | undefined
  #lock: StreamLock | undefined
  /** The state whose past has been read from the log. */
  #recalledFor: StreamState | undefined

  constructor(name: string, log: Log, setup: Setup) {
    this.#name = name
    this.#log = log
    this.#setup = setup
  }

  get isUnsettled(): boolean {
    return !!this.#unanswered && isSame(this.#unanswered, this.#head)
  }

  /** Each commit names its parent, so a stream that was deleted, compacted or restored shows as a break in the chain. */
  async catchUp(): Promise<StreamState> {
    const { state } = this
    while (state) {
      const { head, commits, writers } = await this.#appender.read(
        this.#name,
        state.position,
        COMMITS_AT_ONCE,
      )
      if (isSame(head, this.#head)) return state
      const isChain = commits.every(({ parent }, at) => isSame(parent, commits[at - 1]?.head ?? this.#head))
      const isFar = head.position - state.position > Math.max(FEWEST_FOLLOWED, state.rows.count)
      const last = commits.at(-1)
      if (!last || !isChain || isFar) break
      // A writer's record may be of a later page. It must not confirm a write ahead of its rows.
      addWriters(
        state.ledger,
        writers.filter(({ position }) => position < last.head.position),
      )
      this.#advance(state, changesOf(commits, state), last.head)
      if (isSame(head, last.head)) return state
    }
    return this.#load()
  }

  async lock(): Promise<() => void> {
    this.#lock = await this.#log.lock(this.#name)
    return () => this.#unlock()
  }

  async append(state: StreamState, { writes, pushes }: Commit): Promise<AppendOutcome> {
    const { host, effects = {} } = this.#setup
    const parent = this.#head
    const steps = writes.map(({ write: { origin, edits } }) => ({
      origin,
      rows: edits.map(({ model: { type }, key, before, after }) => ({ type, key, before, after })),
    }))
    const changes = numberChanges(parent.position, steps)
    const head = { position: parent.position + Math.max(1, changes.length), tag: host.tag() }
    const records = pushes.map((push) => withHistory(state.ledger.lastOf(push), push))
    if (!this.#lock) await this.#dropForgotten(state)
    this.#unanswered = parent
    const hasLanded = await this.#appender.append(this.#name, {
      parent,
      head,
      time: host.now(),
      writes: `[${writes.map(({ text }) => text).join()}]`,
      rows: finalRows(changes, state),
      writers: records.map((record) => ({
        author: record.author,
        writer: record.slot.id,
        position: parent.position,
        record: JSON.stringify(record),
      })),
      effects: Object.keys(effects),
    })
    this.#unanswered = undefined
    if (!hasLanded) return { kind: 'conflict' }
    for (const push of pushes) state.ledger.add(push, parent.position)
    this.#advance(state, changes, head)
    return { kind: 'appended', offset: state.offset }
  }

  async find(state: StreamState, position: number): Promise<Head | undefined> {
    const tag = position < state.position ? await this.#log.tagAt(this.#name, position) : undefined
    return tag === undefined ? undefined : { position, tag }
  }

  async recallPast(state: StreamState): Promise<void> {
    if (this.#recalledFor === state || state !== this.state) return
    const { position } = state
    const from = Math.max(0, position - MOST_PAST)
    const tail = await this.#appender.read(this.#name, from, MOST_PAST)
    const commits = tail.commits.filter(({ head }) => head.position <= position)
    if (commits.length && !isSame((commits.at(-1) as StoredCommit).head, this.#head)) return
    const changes = pastChanges(commits, state.rows)
    if (commits.length) state.results = new WriteResults()
    for (const { origin, row } of changes) if (origin) state.results.add(origin, row)
    if (this.#setup.rules) ScopeIndex.of(state, this.#setup.rules).recall(changes)
    this.#recalledFor = state
  }

  async recallDeletes(state: StreamState, origin: Origin, row: { type: string; key: string }): Promise<void> {
    const last = (await this.#log.commitsOf(this.#name, row, 0, state.position)).at(-1)
    const write = (last ? writesOf(last) : []).findLast(({ changes }) =>
      changes.some(([type, key]) => type === row.type && key === row.key),
    )
    if (write?.txid !== origin.txid || write.author !== origin.author) return
    const deletes = write.changes.flatMap(([type, key, redo, undo]) =>
      redo ? [] : { type, key, before: takeStep(undefined, undo), after: undefined },
    )
    state.results.addDeletes(origin, deletes)
  }

  async recall({ recent, position }: StreamState, from: number): Promise<void> {
    const end = recent.from
    if (from >= end || position - from > MOST_RECALLED) return
    const { commits } = await this.#log.read(this.#name, from, end - from)
    const isWhole = commits[0]?.parent.position === from && (commits.at(-1)?.head.position ?? 0) >= end
    if (isWhole && recent.from === end)
      recent.prepend(
        from,
        commits.flatMap(recentChangesOf).filter(({ seq }) => seq < end),
      )
  }

  watch(wake: Wake): () => void {
    const unwatch = this.#log.watch(this.#name, (tag) => void wake(() => tag === this.#head.tag))
    // A commit may have come since the catch-up that the first reader began with.
    void wake(() => false)
    return unwatch
  }

  get #appender(): Appender {
    return this.#lock ?? this.#log
  }

  #unlock(): void {
    this.#lock?.release()
    this.#lock = undefined
  }

  #advance(state: StreamState, changes: Change[], head: Head): void {
    this.#head = head
    state.advance(changes, placeOf(head))
  }

  async #load(): Promise<StreamState> {
    // The lock may hold the pool's only connection, and others should not wait for a load.
    this.#unlock()
    const stored = await this.#log.load(this.#name)
    const pace = pacer(this.#setup.host)
    const rows: Row[] = []
    for (const { value, ...row } of stored.rows) {
      if (
        rows.push({ ...row, value: value ? (JSON.parse(value) as Fields) : undefined, row: undefined }) %
          512 ===
        0
      )
        await pace()
    }
    const ledger = new Ledger([], true)
    addWriters(ledger, stored.writers)
    this.#head = stored.head
    this.#horizon = stored.horizon
    return (this.state = new StreamState(placeOf(stored.head), new Rows(stored.horizon, rows), ledger))
  }

  /** Deletes from the tables what the state has let go of. If that fails, the next load lets go of it again. */
  async #dropForgotten({ rows: { horizon }, ledger, position }: StreamState): Promise<void> {
    if (horizon === this.#horizon && ledger.dropped.length < FORGOTTEN_AT_ONCE) return
    this.#horizon = horizon
    const writers = ledger.dropped.splice(0)
    const summaries = [...new Set(writers.map(({ author }) => author))].map((author) => ({
      author,
      writer: FORGOTTEN,
      position,
      record: JSON.stringify(ledger.forgottenOf(author)),
    }))
    await this.#log.forget(this.#name, this.#head, { horizon, writers, summaries })
  }
}

function addWriters(ledger: Ledger, writers: readonly StoredWriter[]): void {
  for (const { author, writer, position, record } of writers) {
    if (writer === FORGOTTEN) ledger.addForgotten(author, JSON.parse(record) as Forgotten)
    else ledger.add(JSON.parse(record) as PushRecord, position)
  }
}

/** What other instances' commits do to the rows of `state`. */
function changesOf(commits: readonly StoredCommit[], { rows }: StreamState): Change[] {
  const written = new Map<string, Fields | undefined>()
  return commits.flatMap((commit) => {
    const writes = writesOf(commit).map(({ txid, author, derived, undoes, changes }) => ({
      origin: { txid, author, derived, undoes },
      rows: changes.map(([type, key, redo]) => {
        const id = rowId({ type, key })
        const before = written.has(id) ? written.get(id) : rows.get(type, key)?.value
        const after = takeStep(before, redo)
        written.set(id, after)
        return { type, key, before, after }
      }),
    }))
    return numberChanges(commit.parent.position, writes)
  })
}

/** Each row that these changes touch, as they leave it. */
function finalRows(changes: readonly Change[], { rows }: StreamState): StoredRow[] {
  const last = new Map<string, Omit<Row, 'row'>>()
  for (const { seq, row } of changes) {
    if (!row) continue
    const { type, key, before, after: value } = row
    const old = before && (last.get(rowId(row)) ?? rows.get(type, key))
    last.set(rowId(row), { type, key, seq, firstSeq: old?.firstSeq ?? seq, value })
  }
  return [...last.values()].map((row) => ({ ...row, value: row.value && JSON.stringify(row.value) }))
}
