// The ways in which the app ends a database.
import { checkGone } from '../oracle/progress.mjs'
import { expectToSettle } from './promises.mjs'

/** Call as a database begins to close, for whatever reason. */
export function close(world, tab) {
  const { scheduler } = world
  if (tab.closing) return
  tab.device.tabs[tab.place] = undefined
  tab.noteLeaving()
  tab.closing = { heardAt: tab.awakeMs }
  const calledAt = scheduler.now
  const finish = () => {
    if (tab.destroys) return scheduler.after(100, finish, tab)
    tab.closed = true
    world.log?.(tab, 'is closed')
    // A lock that was granted in the same moment comes back a task later.
    scheduler.after(
      10,
      () => {
        checkGone(world, tab)
        world.tabs.delete(tab)
      },
      tab,
    )
  }
  tab.db.close().then(() => {
    if (tab.dead) return
    const storeWorked = tab.device.storeFailedAt < calledAt && tab.db.status.persistent
    if (storeWorked && !tab.loggedOut && tab.device.clearedAt < calledAt) world.ledger.leftInOrder(tab)
    finish()
  })
}

/** A logout closes the database in every tab. Without `force`, a saved write has landed or is still stored. */
export function destroy(world, tab, { force }) {
  const { device, db } = tab
  const { scheduler, ledger } = world
  const calledAt = scheduler.now
  const saved = ledger.of(device).filter(({ owed }) => owed)
  const others = { tabs: device.liveTabs, opened: device.opened }
  // A logout with nobody signed in has no right to the writes that an earlier user has left.
  const losesWrites = force && !device.isSignedOut
  tab.destroys++
  const onResolve = () => {
    tab.destroys--
    world.note('logouts')
    const isLost = ({ id, landedAt, discarded, cameToNothing }) =>
      landedAt === undefined && !discarded && !cameToNothing && !device.disk.records.has(`write/${id}`)
    const lost = !force && saved.find(isLost)
    const wasBlind = device.storeFailedAt >= calledAt || device.userClearedAt >= calledAt
    if (lost && wasBlind) world.exempt('lost-logout')
    else if (lost && device.logouts === 1)
      world.fail('logout', `destroy() of ${tab.name} takes ${lost.id} with it`)
    device.logouts--
    device.isSignedOut = !!world.config.server
    awaitLogout(world, device, others, { losesWrites, wasBlind })
  }
  const onReject = () => {
    tab.destroys--
    device.logouts--
  }
  device.logouts++
  device.hasLoggedOut = true
  expectToSettle(tab, 'destroy()', db.destroy({ force }), onResolve, onReject)
}

/** All that a store holds for unsent writes. */
const OF_WRITES = /^(head$|users$|(write|marks|writer|journal|inbox|damaged)\/)/

/** Once every tab has had its turn, none is open or shows a row, and the device has only the writes that it keeps. */
function awaitLogout(world, device, { tabs, opened }, { losesWrites, wasBlind }) {
  const isAnyHalted = () => tabs.some(({ halts, dead }) => halts && !dead)
  const check = () => {
    if (isAnyHalted()) return settle()
    const showsRows = ({ db }) => db.collections.notes.size + db.collections.tags.size + db.outbox.size > 0
    const tab = tabs.find((each) => !each.dead && (each.isOpen || (each.loggedOut && showsRows(each))))
    if (tab) world.fail('logout', `${tab.name} goes on after a logout`)
    const records = [...device.disk.records.keys()]
    const keepsWrites = !losesWrites && records.some((key) => /^(write|damaged)\//.test(key))
    // Where the store could not take them in, a user's unsent writes wait for that user in their notes.
    const isKept = (key) =>
      key.includes(':signed-out:') || (wasBlind && !losesWrites && key.includes(':unsaved:%22'))
    const left = [
      ...records.filter((key) => !(keepsWrites && OF_WRITES.test(key))),
      ...[...device.notes.keys()].filter((key) => !isKept(key)),
    ]
    if (left.length && device.opened === opened)
      world.fail('logout', `A logout leaves ${left} on ${device.name}`)
  }
  const settle = () => world.scheduler.after(100, isAnyHalted() ? settle : check)
  settle()
}
