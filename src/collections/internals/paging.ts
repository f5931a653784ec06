// How an ordered query asks an on-demand collection for its pages.
import type { LoadSubsetOptions } from '@tanstack/db'
import { isLiveQuery, wrapSubscribe } from './subscriptions'
import type { RowCollection } from './types'

const keptLoading = new WeakSet<object>()

/**
 * Fault: a window shows nothing while a request of its own is open, not even a local insert. This keeps a window loading
 * by other means until `loading` resolves, so that its requests can be answered at once.
 */
export function keepWindowsLoading(
  collection: RowCollection,
  loading: () => Promise<void> | undefined,
): void {
  wrapSubscribe(collection, (subscribe) => (listener, options) => {
    const [loaded, tell] = [loading(), options.onStatusChange]
    if (!loaded || !tell || !isLiveQuery(options) || 'orderBy' in options) return subscribe(listener, options)
    const onStatusChange: typeof tell = (event) => void (loading() ?? tell(event))
    const subscription = subscribe(listener, { ...options, onStatusChange })
    tell({
      status: 'loadingSubset',
      // A query that loads this side by the keys of a join takes no notice, and does not read this.
      get subscription() {
        keptLoading.add(subscription)
        return subscription
      },
    } as never)
    void loaded.then(() => tell({ subscription, status: subscription.status } as never))
    return subscription
  })
}

export const isKeptLoading = ({ subscription }: LoadSubsetOptions): boolean =>
  !!subscription && keptLoading.has(subscription)
