// The outcomes that no client could prevent. docs/simulation.md explains each.

/** Why a second copy of a write, in `request`, is no fault of the library's. */
export function excuseForDouble({ config }, write, request) {
  if (write.blindRetries-- > 0) return 'retried after history-lost'
  const first = write.carrier
  const couldSeeFirst = request.readUpTo >= write.landedAt && !config.snapshots
  const wasUntold = (copy) => copy.unclaimed && copy.storageFailing
  if (first.tab !== request.tab && !couldSeeFirst && (wasUntold(first) || wasUntold(request))) {
    return 'sent by two tabs while storage failed'
  }
  return undefined
}

/**
 * Two readings of a stream cannot be compared, since offsets are opaque, so the one that began last wins.
 * It may be behind for a moment. This holds if the tab has had `count` appends, and there is another reading.
 */
export const isStaleRebuild = (tab, count) => tab.view.furthest >= count && tab.device.readings > 1
