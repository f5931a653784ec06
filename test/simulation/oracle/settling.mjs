// The state that everything must reach once faults stop.
import { countAt } from '../world/model-server.mjs'
import { hasHiddenVerdict, judgeLeftover } from './outbox.mjs'

/** Longer than tabs take to answer each other's commits. */
const RESTLESS_MS = 300

/** Yields all that keeps the world from that state: each is `{ check, message }`, or an `{ exemption }`. */
export function* shortfalls(world) {
  for (const device of world.devices) {
    for (const tab of device.liveTabs) {
      const [check, problem] = tabProblem(world, tab) ?? []
      if (check) yield { check, message: `${tab.name} ${problem}` }
    }
    yield* deviceShortfalls(world, device)
    for (const write of world.ledger.of(device)) yield* writeShortfalls(world, device, write)
  }
  for (const disagreement of world.merging.disagreements()) yield { check: 'plain-reader', ...disagreement }
}

function tabProblem(world, { db, promises, view }) {
  const tail = world.backend.stream.appends.length
  const { connection, upToDate, ready, persistent, pendingWrites, error } = db.status
  if (countAt(db.offset) !== tail)
    return ['converge', `is at ${db.offset} of ${tail}, ${connection} ${error?.code ?? ''}`]
  if (pendingWrites) return ['converge', `has ${pendingWrites} pending write(s) ${error?.code ?? ''}`]
  if (
    connection !== (world.backend.stream.closed ? 'ended' : 'live') ||
    !upToDate ||
    !ready ||
    !persistent ||
    error
  ) {
    const status = { connection, upToDate, ready, persistent, error: error?.code }
    return ['status', `reports ${JSON.stringify(status)}`]
  }
  if ([...view.queries].some(({ state }) => state === 'loading')) return ['deadline', 'never answers a query']
  return promises.size ? ['deadline', `never settles ${[...promises][0].label}`] : undefined
}

function* deviceShortfalls(world, { name, storeChecker, liveTabs }) {
  const tail = world.backend.stream.appends.length
  if (storeChecker.count !== tail)
    yield { check: 'converge', message: `The store of ${name} is at append ${storeChecker.count} of ${tail}` }
  if (world.scheduler.now - storeChecker.changedAt < RESTLESS_MS)
    yield { check: 'backoff', message: `The tabs of ${name} never stop writing to their store` }
  const readers = liveTabs.filter((tab) => tab.db.status.transport !== 'tab')
  if (world.config.locks && readers.length !== 1)
    yield { check: 'leaders', message: `${name} has ${readers.length} leaders` }
}

/** A debounced call that was saved, or whose tab is still open, has landed or is in the outbox. */
function* lostCalls({ ledger }, { id, calls, tab }) {
  const { device } = tab
  const parts = ledger.of(device).filter((write) => write.calls === calls)
  if (parts.some(({ discarded }) => discarded)) return
  const kept = parts.flatMap((write) => {
    const row = device.liveTabs[0]?.view.outbox.get(write.id)
    return row ? write.callsIn(row) : []
  })
  // Calls that were given up are owed only if the app was told that they were saved.
  const stored = parts.flatMap(
    ({ owed, callsAreInDoubt, ownCalls }) => (owed && !callsAreInDoubt && ownCalls) || [],
  )
  const isOwed = (call) => tab.isOpen || call.savedAt > device.clearedAt || stored.includes(call)
  const lost = calls.find((call) => isOwed(call) && call.landedAt === undefined && !kept.includes(call))
  if (lost) yield { check: 'lost', message: `The debounced call ${lost.field} of ${id} is lost` }
}

/** Calls that were shown apart for a while may be one write again, as when both parts have failed. */
function isShown({ ledger }, { view }, write) {
  const call = ledger.laterCall(write.id)
  const holdsCall = (row) => ledger.get(row.id).calls === write.calls && write.callsIn(row).includes(call)
  return call ? [...view.outbox.values()].some(holdsCall) : view.outbox.has(write.id)
}

function* writeShortfalls(world, { storeChecker, liveTabs }, write) {
  const { id, owed, wasStored, discarded, landedAt } = write
  const isStored = storeChecker.writeIds.has(id) || storeChecker.callIds.has(id)
  const isGone = wasStored && !write.first && !discarded && landedAt === undefined && !isStored
  if (isGone && !write.cameToNothing && !hasHiddenVerdict(world, write)) {
    const message = `${id} was saved, and is neither on the stream nor in the store`
    yield owed ? { check: 'lost', message } : { exemption: 'lost-cleared' }
  }
  if (isStored && write.discardOwed) yield { check: 'discarded', message: `${id} is back, after its discard` }
  if (write.calls) yield* lostCalls(world, write)
  const odd = liveTabs.find((tab) => isShown(world, tab, write) !== isStored)
  if (odd) {
    const where = isStored ? 'stored, but not' : 'not stored, but'
    yield { check: 'converge', message: `${id} is ${where} in the outbox of ${odd.name}` }
  }
  // A write with no events lands at 0, and has no echo to read.
  if (isStored && landedAt > 0) {
    const { state, error } = liveTabs[0]?.view.outbox.get(id) ?? {}
    yield { ...judgeLeftover(world, write), message: `${id} has landed, and stays ${state} (${error?.code})` }
  }
}
