import { countAt } from '../world/model-server.mjs'
import { isPending } from './view.mjs'

const SLACK_MS = 500
/** With no backoff, a tab that is offline fails about a hundred requests a second. */
const MOST_FAILURES_A_SECOND = 40

/** Invariant 5, checked each simulated second. */
export function checkDeadlines(world, tab) {
  const { idleMs, sendMs, storageMs } = world.timeouts
  const isOverdue = ({ heardAt }, ms) => !tab.halts && tab.awakeMs - heardAt > ms + SLACK_MS
  for (const call of tab.calls) {
    const { kind } = call.request
    if (isOverdue(call, kind === 'append' || kind === 'send' ? sendMs : idleMs)) {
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
  if (tab.closing) return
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

/** What keeps a device from the state that it must reach once faults stop, as `[check, message]`. */
export function unsettled(world, device) {
  const tail = world.backend.stream.appends.length
  const { storeChecker, liveTabs } = device
  for (const tab of liveTabs) {
    const problem = tabProblem(world, tab, tail)
    if (problem) return [problem[0], `${tab.name} ${problem[1]}`]
  }
  if (storeChecker.count !== tail) {
    return ['converge', `The store of ${device.name} is at append ${storeChecker.count} of ${tail}`]
  }
  for (const { id, owed, discarded, landedAt } of world.ledger.of(device)) {
    const isStored = storeChecker.writeIds.has(id)
    if (owed && !discarded && landedAt === undefined && !isStored) {
      return ['lost', `${id} was saved, and is neither on the stream nor in the store`]
    }
    const odd = liveTabs.find((tab) => tab.view.outbox.has(id) !== isStored)
    if (odd)
      return [
        'converge',
        `${id} is ${isStored ? 'stored, but not' : 'not stored, but'} in the outbox of ${odd.name}`,
      ]
  }
  const readers = liveTabs.filter((tab) => tab.db.status.transport !== 'tab')
  if (world.config.locks && readers.length !== 1)
    return ['leaders', `${device.name} has ${readers.length} leaders`]
  return undefined
}

function tabProblem(world, { db, view, promises }, tail) {
  const { connection, upToDate, ready, persistent, pendingWrites, error } = db.status
  if (countAt(db.offset) !== tail)
    return ['converge', `is at ${db.offset} of ${tail}, ${connection} ${error?.code ?? ''}`]
  if (pendingWrites) return ['converge', `has ${pendingWrites} pending write(s)`]
  if (connection !== 'live' || !upToDate || !ready || !persistent || error) {
    return [
      'status',
      `reports ${JSON.stringify({ connection, upToDate, ready, persistent, error: error?.code })}`,
    ]
  }
  if (promises.size) return ['deadline', `never settles ${[...promises][0].label}`]
  for (const { id, state, error } of view.outbox.values()) {
    // A write with no events lands at 0, and has no echo to read.
    if (world.ledger.get(id).landedAt > 0 && mustSeeEcho(world, error.code)) {
      return ['late-echo', `keeps ${id} as ${state} (${error.code}), though it has read its echo`]
    }
  }
  return undefined
}

/** An echo inside a snapshot cannot be seen, and one without the write's id needs the reply to `send`. */
function mustSeeEcho({ config }, code) {
  if (config.snapshots) return false
  return (
    !config.confirmBy || config.confirmBy === 'id' || (config.confirmBy === 'txid' && code === 'unconfirmed')
  )
}
