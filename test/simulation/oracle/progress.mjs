import { isWrite } from '../world/network-faults.mjs'
import { isPending } from './outbox.mjs'

const SLACK_MS = 500
/** With no backoff, a tab that is offline fails about a hundred requests a second. */
const MOST_FAILURES_A_SECOND = 40

/** Invariant 5, checked each simulated second. */
export function checkDeadlines(world, tab) {
  const { idleMs, sendMs, storageMs } = world.timeouts
  const isOverdue = ({ heardAt }, ms) => !tab.halts && tab.awakeMs - heardAt > ms + SLACK_MS
  for (const call of tab.calls) {
    const { kind } = call.request
    if (isOverdue(call, isWrite(call.request) ? sendMs : idleMs)) {
      world.fail('deadline', `${tab.name} still waits for a silent ${kind}`)
    }
  }
  if (tab.device.disk.awaitedBy(tab).some((transaction) => isOverdue(transaction, storageMs))) {
    world.fail('deadline', `${tab.name} still waits for a silent transaction`)
  }
  if (tab.closing && !tab.closed && isOverdue(tab.closing, 20 * storageMs)) {
    world.fail('deadline', `close() of ${tab.name} does not resolve`)
  }
  if (tab.failedRequests > MOST_FAILURES_A_SECOND && !world.config.quickRetries) {
    world.fail('backoff', `${tab.name} failed ${tab.failedRequests} requests in a second`)
  }
  tab.failedRequests = 0
  if (!tab.isOpen) return
  const { pendingWrites } = tab.db.status
  const pending = [...tab.view.outbox.values()].filter(isPending).length
  if (pendingWrites !== pending)
    world.fail('status', `${tab.name} counts ${pendingWrites} of ${pending} pending writes`)
}

/** Invariant 7. */
export function checkGone(world, tab) {
  const { device } = tab
  const held = {
    timer: tab.timers.size,
    request: tab.calls.size,
    'page listener': tab.watchers.size,
    lock: device.locks.of(tab).length,
    channel: [...device.channels].filter((channel) => channel.tab === tab).length,
    'store connection': device.disk.connectionsOf(tab).length,
    transaction: device.disk.awaitedBy(tab).length,
    'unsettled promise': tab.promises.size,
  }
  const left = Object.keys(held).filter((name) => held[name])
  if (left.length) world.fail('closed', `${tab.name} holds a ${left.join(' and a ')} after close()`)
}
