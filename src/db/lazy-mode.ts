// All that `syncMode: 'lazy'` adds to an app, so that one import brings it.
import type { Feed } from '../collections/feed'
import { LazyGate } from '../collections/lazy-gate'
import { createSubsets } from '../collections/planner'
import { LazyRows } from '../lazy/lazy-rows'
import type { Tab } from '../lazy/tab'
import type { Model } from '../protocol/definition'
import type { Report } from '../support/errors'
import type { Host } from '../support/host'

/** `models` are the on-demand collections and the lazy ones. */
export function connectLazyRows(
  { host, models, report }: { host: Host; models: readonly Model[]; report: Report },
  tab: Tab & { readonly feeds: ReadonlyMap<string, Feed> },
  lazyModels: readonly Model[],
): LazyRows {
  const lazy = new LazyRows(host, tab, lazyModels, report)
  tab.replica.lazy = lazy
  tab.view.loader = lazy.loader
  // The queries that waited take their holds first, so that the stored rows are prepared for them.
  for (const model of models) {
    const feed = tab.feeds.get(model.type)
    const gate =
      feed && lazyModels.includes(model) ? new LazyGate(model, feed.collection.id, lazy.holds) : undefined
    feed?.answerWith({ createSubsets, gate })
  }
  return lazy
}
