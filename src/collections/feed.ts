import { createCollection } from '@tanstack/db'
import type { CollectionConfig } from '@tanstack/db'
import type { Fields } from '../protocol/json'
import type { ChangedKeys } from '../replica/view'
import { onFirstUse } from './internals'
import type { RowCollection, SyncApi } from './internals'
import { Subsets } from './subsets'

/** The rows that a collection mirrors. A row object is replaced when it changes, never altered. */
export interface RowSource {
  row(key: string): Fields | undefined
  forEachRow(visit: (row: Fields, key: string) => void): void
}

export type FeedConfig = Omit<CollectionConfig<Fields, string>, 'sync' | 'schema'> & { schema?: unknown }

/** Keeps one TanStack collection equal to its source, through the sync API. */
export class Feed {
  readonly collection: RowCollection
  readonly #source: RowSource
  /** Set in on-demand mode. */
  readonly #subsets: Subsets | undefined
  #api: SyncApi | undefined
  #ready = false
  #cleanedUp = false

  constructor(config: FeedConfig, source: RowSource, onUse: () => void) {
    this.#source = source
    const subsets =
      config.syncMode === 'on-demand' ? new Subsets(source, (keys) => this.#write([keys])) : undefined
    this.#subsets = subsets
    const sync = (api: SyncApi) => {
      this.#api = api
      // The app called `cleanup()`, which emptied the collection.
      if (this.#cleanedUp && !subsets) this.#commit((put) => source.forEachRow((row, key) => put(key, row)))
      if (this.#ready) api.markReady()
      return {
        loadSubset: subsets?.load.bind(subsets),
        unloadSubset: subsets?.unload.bind(subsets),
        cleanup: () => {
          this.#api = undefined
          this.#cleanedUp = true
          subsets?.clear()
        },
      }
    }
    const options = { ...config, startSync: true, gcTime: 0, sync: { sync, rowUpdateMode: 'full' } }
    this.collection = createCollection(options as CollectionConfig<Fields, string, never>) as RowCollection
    onFirstUse(this.collection, onUse)
  }

  /** The source's rows under these keys may have changed. */
  update(changed: ChangedKeys): void {
    this.#write(this.#subsets ? this.#subsets.update(changed) : changed)
  }

  /** Makes sure that the collection holds this row, for a TanStack transaction to change it. */
  reach(key: string): void {
    this.#subsets?.reach(key)
  }

  markReady(): void {
    this.#ready = true
    if (this.collection.status !== 'ready') this.#api?.markReady()
  }

  /** Tells waiting queries why no rows are coming. */
  markError(error: Error): void {
    if (!this.#ready) this.#api?.markError(error)
  }

  /** Empties the collection. */
  clear(): void {
    this.#commit((put) => [...this.collection.keys()].forEach((key) => put(key, undefined)))
  }

  #write(changed: ChangedKeys): void {
    const subsets = this.#subsets
    this.#commit((put) => {
      for (const group of changed) {
        for (const key of group.keys())
          put(key, !subsets || subsets.holds(key) ? this.#source.row(key) : undefined)
      }
    })
  }

  #commit(fill: (put: (key: string, row: Fields | undefined) => void) => void): void {
    const api = this.#api
    if (!api) return
    api.begin()
    // A full update also inserts, and spares TanStack its check for duplicates.
    fill((key, value) => api.write(value ? { type: 'update', value } : { type: 'delete', key }))
    const receipt = api.commit()
    if (receipt !== true) receipt.catch(() => undefined)
  }
}
