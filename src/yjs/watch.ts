import { createLiveQueryCollection, eq } from '@tanstack/db'
import type { RowCollection } from '../collections/internals'
import type { Fields } from '../protocol/json'
import { ignore } from '../support/async'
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
  /** Not until the code that answers its query has come. An edit would look refused, and be taken out. */
  showsOwnEdits = false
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
    const query = (this.#rows = createLiveQueryCollection({
      query: (q) => q.from({ row: rows }).where(({ row }) => eq(row.parent, key)),
      startSync: true,
    }))
    const subscriptions = [
      query.subscribeChanges((changes) =>
        changes.forEach((change) => watcher.rowChanged(String(change.key))),
      ),
      // A filter would have TanStack DB index and scan every parent. With none named, a lazy collection would load all.
      parents.subscribeChanges(
        (changes) => changes.some((change) => change.key === key) && watcher.parentChanged(),
        { includeInitialState: false, whereExpression: undefined },
      ),
    ]
    this.#stops.push(() => {
      for (const subscription of subscriptions) subscription.unsubscribe()
      void query.cleanup()
    })
    calls.tab.local.modes?.connected.then(() => {
      this.showsOwnEdits = true
      watcher.parentChanged()
    }, ignore)
    this.ready = Promise.all([
      new Promise<void>((resolve) => query.onFirstReady(resolve)),
      this.#hold(parents, key),
      // A query holds no row that is missing, and an edit must not wait for the store to say that the head is.
      this.#hold(rows, headKey(key)),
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

  async #hold({ utils }: RowCollection, key: string): Promise<void> {
    const release = await (utils.load as (key: string) => Promise<() => void>)(key)
    if (this.#isStopped) release()
    else this.#stops.push(release)
  }
}
