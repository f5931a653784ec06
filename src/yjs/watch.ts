import { createLiveQueryCollection, eq } from '@tanstack/db'
import type { Fields } from '../protocol/json'
import type { Calls } from './calls'
import { headKey } from './rows'
import type { DocumentRow } from './rows'

interface Watcher {
  rowChanged(key: string): void
  parentChanged(): void
}

/** Holds one document's rows and its parent in memory, and tells of their changes. */
export class Watch {
  /** Resolves once they can be read. Unlike `preload`, it outlasts a 401. */
  readonly ready: Promise<unknown>
  readonly #calls: Calls
  readonly #key: string
  readonly #rows
  readonly #stops: (() => void)[] = []
  #isStopped = false

  constructor(calls: Calls, key: string, watcher: Watcher) {
    const { model, parent } = calls.shape
    const { feeds } = calls.tab.local
    const [rows, parents] = [model, parent].map(({ type }) => feeds.get(type)?.collection)
    if (!rows || !parents) throw new Error('Every collection has a feed.')
    this.#calls = calls
    this.#key = key
    const query = (from: typeof rows, field: string, value: string) =>
      createLiveQueryCollection({
        query: (q) => q.from({ row: from }).where(({ row }) => eq(row[field], value)),
        startSync: true,
      })
    this.#rows = query(rows, 'parent', key)
    const owner = query(parents, '$key', key)
    const subscriptions = [
      this.#rows.subscribeChanges((changes) =>
        changes.forEach((change) => watcher.rowChanged(String(change.key))),
      ),
      owner.subscribeChanges(() => watcher.parentChanged()),
    ]
    this.#stops.push(() => {
      for (const subscription of subscriptions) subscription.unsubscribe()
      for (const each of [this.#rows, owner]) void each.cleanup()
    })
    // A query holds no row that is missing, and an edit must not wait for the store to say that the head is.
    const head = (rows.utils.load as (key: string) => Promise<() => void>)(headKey(key))
    const holdsHead = head.then((release) => (this.#isStopped ? release() : this.#stops.push(release)))
    this.ready = Promise.all([
      holdsHead,
      ...[this.#rows, owner].map((each) => new Promise<void>((resolve) => each.onFirstReady(resolve))),
    ])
  }

  /** In its wire form. */
  get parent(): Fields | undefined {
    return this.#calls.tab.local.view.value(this.#calls.shape.parent.type, this.#key)
  }

  row(key: string): DocumentRow | undefined {
    return this.#rows.get(key) as DocumentRow | undefined
  }

  keys(): string[] {
    return [...this.#rows.keys()].map(String)
  }

  stop(): void {
    this.#isStopped = true
    for (const stop of this.#stops.splice(0)) stop()
  }
}
