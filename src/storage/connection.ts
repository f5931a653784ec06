import { ignore } from '../support/async'
import { Attempt } from '../support/attempt'
import { storageError } from './adapter'
import type { Store, StoreRef, StoreTransaction } from './adapter'
import { importEarlierReaders, ReadersMissing } from './earlier/imported'

/** `signal` is aborted when the store is no longer wanted. `untimed` keeps a wait that is not the store's out of its deadline. */
export type OpenStore = (
  onLost: (wasRemoved?: boolean) => void,
  signal: AbortSignal,
  untimed: (wait: Promise<void>) => Promise<void>,
) => Promise<Store>

/** Opens a store when it is needed, and puts a deadline on every call to it. */
export class StoreConnection {
  readonly #ref: StoreRef
  readonly #open: OpenStore
  readonly #onLost: (wasRemoved?: boolean) => void
  #opening: Promise<Store> | undefined
  #store: Store | undefined
  #wanted: AbortController | undefined
  /** The calls of `open` that are waiting. */
  readonly #openers = new Set<Attempt>()
  #running = new AbortController()

  constructor(
    ref: StoreRef,
    open: OpenStore = (onLost) => ref.adapter.open(ref.stream, onLost),
    onLost: (wasRemoved?: boolean) => void = ignore,
  ) {
    this.#ref = ref
    this.#open = open
    this.#onLost = onLost
  }

  get isOpen(): boolean {
    return !!this.#store
  }

  async open(): Promise<void> {
    const { host, storageMs } = this.#ref
    const attempt = new Attempt(host, this.#running.signal).allow(storageMs)
    this.#openers.add(attempt)
    try {
      await attempt.finish(() => this.#connect())
    } catch (thrown) {
      throw storageError(thrown)
    } finally {
      this.#openers.delete(attempt)
    }
  }

  /** The deadline counts from the store's latest answer. Rejects with a `storage-*` error. */
  async transact<T>(work: (tx: StoreTransaction) => Promise<T>, durable = false): Promise<T> {
    const { host, storageMs } = this.#ref
    const attempt = new Attempt(host, this.#running.signal).allow(storageMs)
    const answered = <Value>(value: Value): Value => {
      attempt.allow(storageMs)
      return value
    }
    const watched = (tx: StoreTransaction): Promise<T> =>
      work({
        get: (key) => tx.get(key).then(answered),
        list: (from, to) => tx.list(from, to).then(answered),
        put: (key, value) => tx.put(key, value),
        delete: (from, to) => tx.delete(from, to),
      }).then(answered)
    try {
      const store = this.#store ?? answered(await attempt.wait(this.#connect()))
      const run = (): Promise<T> => attempt.wait(store.transact(watched, { durable, signal: attempt.signal }))
      return await run().catch(async (thrown: unknown) => {
        if (!(thrown instanceof ReadersMissing)) throw thrown
        await importEarlierReaders(host, attempt.allow(Infinity).signal)
        return answered(run)()
      })
    } catch (thrown) {
      throw storageError(thrown)
    } finally {
      attempt.end()
    }
  }

  /** Rolls back the transactions that have not begun to commit. */
  interrupt(): void {
    this.#running.abort()
    this.#running = new AbortController()
  }

  /** Running transactions still finish. The next one opens the store again. */
  close(): void {
    this.#wanted?.abort()
    this.#store?.close()
    this.#store = this.#opening = undefined
  }

  async #untimed(wait: Promise<void>): Promise<void> {
    for (const attempt of this.#openers) attempt.allow(Infinity)
    await wait
    for (const attempt of this.#openers) attempt.allow(this.#ref.storageMs)
  }

  #connect(): Promise<Store> {
    if (this.#opening) return this.#opening
    const { signal } = (this.#wanted = new AbortController())
    const onLost = (wasRemoved?: boolean): void => {
      if (this.#opening !== opening) return
      this.close()
      this.#onLost(wasRemoved)
    }
    const open = async (): Promise<Store> => this.#open(onLost, signal, (wait) => this.#untimed(wait))
    const opening: Promise<Store> = open().then((store) => {
      if (this.#opening === opening) this.#store = store
      else store.close()
      return store
    })
    return (this.#opening = opening)
  }
}
