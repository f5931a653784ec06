import { createCollection } from '@tanstack/db'
import type { CollectionConfig, LoadSubsetOptions, Transaction } from '@tanstack/db'
import type { Fields } from '../protocol/json'
import type { ChangedKeys } from '../replica/view'
import { defer, ignore } from '../support/async'
import type { StreamDBError } from '../support/errors'
import { noteClosed } from './closing'
import { setInitialRows } from './initial-rows'
import {
  allowLateRows,
  despiteTransactions,
  detachListeners,
  fillBlank,
  forgetTransactions,
  holdBack,
  isBlank,
  isKeptLoading,
  keepWhileQueried,
  keepWindowsLoading,
  loadWithoutSubscribers,
  onFirstUse,
  onWatcher,
  outliveErrors,
  requireInternals,
  RowIndex,
  showError,
} from './internals'
import type { RowCollection, SyncApi } from './internals'
import { isJoinRequest, noteJoinLoad } from './lazy-joins'
import { ReachedRows } from './reached-rows'
import type { HeldRows } from './reached-rows'
import type { FeedConfig, RowSource } from './source'

/** Brings the rows of a request into the source, before the feed looks for them there. */
export interface SubsetGate {
  load(request: LoadSubsetOptions): true | Promise<void>
  unload(request: LoadSubsetOptions): void
}

/** What an on-demand collection needs to answer queries. It is imported, so it comes after the collection is made. */
interface QueryCode {
  createSubsets(config: FeedConfig, source: RowSource): HeldRows
  /** Set for a lazy collection. */
  gate?: SubsetGate
}

interface FeedHooks {
  /** Someone subscribed to the collection. */
  onUse(): void
  /** Runs work that calls listeners, and reports what they throw. */
  guard(work: () => void): void
}

const NO_ROWS: RowSource = { row: () => undefined, forEachRow: ignore }

/** A key is text, also where the row's id is a number. */
function acceptNumericKeys(collection: RowCollection): void {
  const [get, has] = [collection.get.bind(collection), collection.has.bind(collection)]
  const toKey = (key: string | number): string => (typeof key === 'number' ? String(key) : key)
  collection.get = (key) => get(toKey(key))
  collection.has = (key) => has(toKey(key))
}

/** Keeps one TanStack collection equal to its source, through the sync API. */
export class Feed {
  readonly collection: RowCollection
  readonly #config: FeedConfig
  readonly #guard: FeedHooks['guard']
  #code: QueryCode | undefined
  /** The requests that were made before the code came wait for this. */
  readonly #codeArrived = defer()
  /** The requests that have not been unloaded. */
  readonly #requests = new Set<LoadSubsetOptions>()
  #source: RowSource
  /** Set in on-demand mode. */
  #subsets: HeldRows | undefined
  #api: SyncApi | undefined
  /** Unset once the collection is ready. */
  #loading? = defer()
  /** `all` until the first commit, and again once the app's `cleanup()` has emptied the collection. */
  #lacks: 'all' | 'changes' = 'all'
  /** A TanStack transaction that persists kept the last commit from showing. */
  #isHeld = false
  /** The error that the collection was given will not pass. */
  #isClosed = false
  /** What holds the rows that each open TanStack transaction has touched. */
  readonly #reaches = new WeakMap<Transaction, LoadSubsetOptions>()
  /** One request for every row, for each listener that reads the collection itself. */
  readonly #watchers = new Set<LoadSubsetOptions>()

  constructor(config: FeedConfig, source: RowSource, { onUse, guard }: FeedHooks) {
    requireInternals()
    this.#config = config
    this.#guard = guard
    this.#source = source
    const onDemand = config.syncMode === 'on-demand'
    const sync = (api: SyncApi) => {
      const isRestart = !!this.collection
      this.#api = api
      if (onDemand)
        this.#subsets = this.#code?.createSubsets(config, this.#source) ?? new ReachedRows(this.#source)
      // A `reload()` of TanStack DB 1.0 keeps the rows, which no request holds any more.
      if (isRestart && onDemand) this.#write([...this.collection.base.keys()])
      else if (isRestart) this.update([])
      for (const everything of this.#watchers) void this.load(everything)
      if (!this.#loading) api.markReady()
      return {
        loadSubset: (request: LoadSubsetOptions) => this.load(request),
        unloadSubset: (request: LoadSubsetOptions) => this.unload(request),
        cleanup: () => {
          this.#api = undefined
          this.#lacks = 'all'
          for (const request of this.#requests) this.unload(request)
        },
      }
    }
    // With no index TanStack scans whenever a row moves in an order, and asks an on-demand source for no pages.
    const indexes = { autoIndex: 'eager', defaultIndexType: RowIndex }
    const options = {
      ...config,
      ...indexes,
      startSync: true,
      gcTime: 0,
      sync: { sync, rowUpdateMode: 'full' },
    }
    this.collection = createCollection(options as CollectionConfig<Fields, string, never>) as RowCollection
    onFirstUse(this.collection, onUse)
    acceptNumericKeys(this.collection)
    detachListeners(this.collection)
    keepWhileQueried(this.collection)
    outliveErrors(this.collection, () => this.#isClosed)
    if (!onDemand) return
    onWatcher(this.collection, () => this.#watch())
    keepWindowsLoading(this.collection, () => this.#loading?.promise)
    allowLateRows(this.collection)
    // The code comes only once the database has started, so a render on a server loads nothing.
    loadWithoutSubscribers(this.collection, this.#codeArrived.promise)
  }

  answerWith(code: QueryCode): void {
    const reached = this.#subsets
    this.#code = code
    if (reached instanceof ReachedRows) {
      this.#subsets = code.createSubsets(this.#config, this.#source)
      for (const [request, keys] of reached.keysOf) this.#subsets.reach(request, keys)
    }
    this.#codeArrived.resolve()
  }

  /** The source's rows under these keys may have changed. */
  update(changed: ChangedKeys): void {
    // A collection must not turn ready without its rows.
    if (this.collection.status !== 'ready') despiteTransactions(this.collection, () => this.#update(changed))
    else this.#update(changed)
  }

  /** Fills the collection again after the app's `cleanup()`, as TanStack's own methods do. */
  wake(): void {
    if (this.collection.status === 'cleaned-up') this.collection.startSyncImmediate()
  }

  /** Holds these rows for as long as a TanStack transaction may change them. */
  reach(transaction: Transaction, keys: string[]): void {
    this.wake()
    if (!this.#subsets) return
    const request = this.#reaches.get(transaction) ?? {}
    if (!this.#reaches.has(transaction)) {
      this.#reaches.set(transaction, request)
      const release = (): void => {
        this.#reaches.delete(transaction)
        this.unload(request)
      }
      transaction.when('settled').then(release, release)
      // One whose `mutate` threw has lost its mutations, and never settles.
      void Promise.resolve().then(() => transaction.mutations.length || release())
    }
    this.#show(this.#subsets.reach(request, keys))
  }

  /** Holds the rows of a request until it is unloaded. */
  load(request: LoadSubsetOptions): true | Promise<void> {
    this.#requests.add(request)
    const ready = this.#prepare(request)
    if (ready === true) return this.#answer(request)
    if (isJoinRequest(request)) noteJoinLoad(ready)
    let answer: true | Promise<void> = true
    const shown = ready.then(() => void (answer = this.#answer(request)))
    // Not until `answer`, which may wait for the first load: a query shows local inserts meanwhile.
    return holdBack(request, shown, isJoinRequest(request)).then(async () => void (await answer))
  }

  /** As `load`, but it does not wait for the first load. */
  async loadEarly(request: LoadSubsetOptions): Promise<void> {
    this.#requests.add(request)
    await this.#prepare(request)
    void this.#answer(request)
  }

  unload(request: LoadSubsetOptions): void {
    this.#write(this.#subsets?.unload(request) ?? [])
    if (this.#requests.delete(request)) this.#code?.gate?.unload(request)
  }

  /** The source's rows as they are now are those to render on a server, and to hydrate with. */
  keepInitialRows(): void {
    const rows: Fields[] = []
    this.#source.forEachRow((row) => rows.push(row))
    setInitialRows(this.collection, rows)
  }

  markReady(): void {
    this.#loading?.resolve()
    this.#loading = undefined
    if (this.collection.status !== 'ready') this.#api?.markReady()
  }

  /** Tells waiting queries why no rows are coming. */
  markError(error: StreamDBError): void {
    this.#isClosed = error.code === 'closed'
    if (this.#isClosed) noteClosed(this.collection)
    // A collection that is ready shows no error, so its waiting requests must fail by themselves.
    if (this.#isClosed && !this.#loading) this.#codeArrived.reject(error)
    showError(this.collection, error)
  }

  /** Empties the collection for good. */
  clear(): void {
    this.#source = NO_ROWS
    this.#subsets = undefined
    this.#codeArrived.resolve()
    // After a truncate, on-demand queries keep their rows until they have loaded again.
    this.#write(forgetTransactions(this.collection))
    // A window cannot let go of a row while its collection is in error.
    this.markReady()
  }

  #update(changed: ChangedKeys): void {
    const subsets = this.#subsets
    if (subsets) return this.#write(subsets.update(changed))
    if (!this.#api) return
    const [source, lacks] = [this.#source, this.#lacks]
    this.#lacks = 'changes'
    if (lacks === 'all' && isBlank(this.collection)) {
      return this.#guard(() => fillBlank(this.collection, (put) => source.forEachRow(put)))
    }
    this.#commit((put) => {
      if (lacks === 'all') source.forEachRow((row, key) => put(key, row))
      else for (const group of changed) for (const key of group.keys()) put(key, source.row(key))
    })
  }

  /** Gives `true` if the request can be answered now, and else a wait for its code and its rows. */
  #prepare(request: LoadSubsetOptions): true | Promise<void> {
    const loadRows = (): true | Promise<void> => this.#code?.gate?.load(request) ?? true
    if (this.#code || !this.#subsets) return loadRows()
    return this.#codeArrived.promise.then(
      async () => void (this.#requests.has(request) && (await loadRows())),
    )
  }

  #answer(request: LoadSubsetOptions): true | Promise<void> {
    if (!this.#requests.has(request)) return true
    this.#show(this.#subsets?.load?.(request) ?? [])
    const isLate = this.#subsets?.followsEarlierPage?.(request)
    if (this.#loading && !isKeptLoading(request)) return this.#loading.promise
    return isLate ? Promise.resolve() : true
  }

  #watch(): () => void {
    const everything = {}
    this.wake()
    this.#watchers.add(everything)
    void this.load(everything)
    return () => {
      this.#watchers.delete(everything)
      this.unload(everything)
    }
  }

  /** The action that holds commits back may be waiting for these rows, or for some in those commits. */
  #show(keys: string[]): void {
    despiteTransactions(this.collection, () => this.#write(keys, this.#isHeld))
  }

  #write(keys: string[], evenIfNone = false): void {
    if (keys.length || evenIfNone)
      this.#commit((put) => keys.forEach((key) => put(key, this.#subsets?.row(key))))
  }

  #commit(fill: (put: (key: string, row: Fields | undefined) => void) => void): void {
    const api = this.#api
    if (!api) return
    api.begin()
    // A full update also inserts, and spares TanStack its check for duplicates.
    fill((key, value) => api.write(value ? { type: 'update', value } : { type: 'delete', key }))
    this.#guard(() => {
      const receipt = api.commit()
      this.#isHeld = receipt !== true
      if (receipt !== true) receipt.catch(ignore)
    })
  }
}
