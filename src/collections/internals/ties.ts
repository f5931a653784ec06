import type { LoadSubsetOptions } from '@tanstack/db'

const pagedEarlier = new WeakSet<object>()

/**
 * Fault: TanStack spins for ever if a request that completes a page of an earlier tick is answered at once while
 * the query's join is still loading. Told of every request, this says whether it is such a one, and needs a promise.
 */
export function followsEarlierPage({ subscription, orderBy, refetch }: LoadSubsetOptions): boolean {
  if (!subscription || refetch) return false
  if (!orderBy) return pagedEarlier.has(subscription)
  pagedEarlier.delete(subscription)
  void Promise.resolve().then(() => pagedEarlier.add(subscription))
  return false
}
