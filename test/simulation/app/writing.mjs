// The app's writes, and what it does with its outbox.
import { overlay } from '../oracle/intent.mjs'
import { isPending } from '../oracle/outbox.mjs'
import { COLLECTIONS, rowId } from '../oracle/truth.mjs'
import { runOn } from './definitions.mjs'
import { expectToSettle } from './promises.mjs'
import { makeChanges, toChange } from './wishes.mjs'

/** With `send`, each pending undo has several readings, and the oracle tries them all together. */
const MOST_UNDOS_FOR_SEND = 6

function follow({ ledger }, tab, write, { saved, confirmed }, call) {
  const onSaveFailed = () => (write.saveFailed = true)
  expectToSettle(tab, `saved of ${write.id}`, saved, () => ledger.saved(write, call), onSaveFailed)
  expectToSettle(tab, `confirmed of ${write.id}`, confirmed, () => ledger.confirmed(write, call))
}

/** Makes a call that must queue a write if `fits`, and throw or return nothing if that is `false`. Returns its result. */
function attempt(world, tab, fits, call) {
  let result
  // The oracle learns the write's id only when the call returns.
  tab.writing = true
  try {
    result = call()
  } catch (error) {
    if (fits || !['invalid-write', 'refused'].includes(error.code)) throw error
  }
  tab.writing = false
  if (result) world.log?.(tab, `writes ${result.id}`)
  if (fits === !result && tab.isOpen) world.fail('call', `${tab.name} ${fits ? 'drops' : 'takes'} a write`)
  return result
}

function queued(world, tab, write, result, call) {
  tab.made++
  if (call && write.calls.length > 1) world.ledger.addLaterCall(write, call)
  follow(world, tab, write, result, call)
  tab.view.check()
  if (tab.isOpen && !tab.view.outbox.has(write.id)) world.fail('view', `${write.id} does not show at once`)
}

const shownRow =
  ({ isValid }, { db, view }) =>
  (type, key) => {
    const isShown = db.collections[COLLECTIONS[type]].has(key)
    const row = isShown && view.rows.get(rowId({ type, key }))?.value
    return row && isValid(row) ? row : undefined
  }

/** The pending undos that have brought back these rows. An app's own writes never insert here, but upsert. */
function insertersOf({ ledger }, { view }, changes) {
  const edited = changes.map(rowId).filter((id) => view.rows.has(id))
  const inserts = ({ before, after, ...row }) => !before && after && edited.includes(rowId(row))
  const ids = [...view.applied].flatMap(([id, applied]) => (applied?.some(inserts) ? id : []))
  return ids.map((id) => ledger.get(id)).filter(({ reverses }) => reverses)
}

export function write(world, tab, { edits: wishes, forbidden, at }) {
  const { config, ledger, isValid } = world
  if ((!wishes.length && !config.confirmBy) || tab.view.mayWait) return
  const details = { to: `é${at}`, at, merges: config.fields, release: tab.release }
  const changes = wishes.map((wish) => toChange(wish, shownRow(world, tab), details))
  const applied = overlay(new Map(tab.view.rows), changes, isValid)
  const buildsOn = insertersOf(world, tab, changes)
  const result = attempt(world, tab, !!applied, () =>
    tab.db.write((tx) => makeChanges(tx, changes), { name: 'edit' }),
  )
  if (!result) return
  // A handler cannot tell one plain write from another.
  const entry = ledger.add(result.id, tab, { changes, buildsOn, forbidden: forbidden && !config.server })
  if (changes.length) tab.history.record(entry, applied)
  queued(world, tab, entry, result)
}

export function mutate(world, tab, { edits: wishes, needsRow = false, forbidden = false, at }) {
  if (!tab.db.status.ready) return
  const { lazy, fields } = world.config
  const args = { wishes, needsRow, forbidden, to: `é${at}`, at, merges: fields }
  const run = (rows) => runOn(world, args, rows)
  // Where rows are not loaded, a mutator waits for them, and cannot throw at the call.
  const fits = !!run(tab.view.rows) || (lazy ? undefined : false)
  const result = attempt(world, tab, fits, () => tab.db.mutate.grant(args))
  if (!result) return
  const entry = world.ledger.add(result.id, tab, {
    run,
    forbidden,
    targets: wishes.map((wish) => wish.split(' ')[0]),
  })
  tab.history.record(entry)
  queued(world, tab, entry, result)
}

/** Calls with one `debounce` key, `gap` ms apart. Each counts up, and sets a field of its own. */
export function type(world, tab, { row, times, gap, wait }) {
  const { config, ledger, scheduler } = world
  if (!tab.isOpen || world.calm || tab.view.mayWait) return
  const { now } = scheduler
  const change = toChange(`${row} likes`, shownRow(world, tab), { at: 0, merges: config.fields })
  if (!change.edits) return
  const call = { field: `t${now}${tab.name}#${++tab.typed}`, change }
  change.edits.push({ path: [call.field], to: 1 })
  const options = { name: 'type', debounce: { key: row, ms: wait } }
  const buildsOn = insertersOf(world, tab, [change])
  const result = attempt(world, tab, true, () => tab.db.write((tx) => makeChanges(tx, [change]), options))
  const entry = ledger.get(result.id) ?? ledger.add(result.id, tab, { calls: [] })
  entry.buildsOn.push(...buildsOn)
  if (entry.calls.push(call) > 1) world.note('debounced calls joined')
  tab.history.record(entry)
  queued(world, tab, entry, result, call)
  if (times > 1) scheduler.after(gap, () => type(world, tab, { row, times: times - 1, gap, wait }), tab)
}

export function reverse(world, tab, direction) {
  if (world.config.lazy || world.config.deployAt) return
  const queuedUndos = world.ledger.of(tab.device).filter(({ reverses, hasLanded }) => reverses && !hasLanded)
  if (world.config.confirmBy && queuedUndos.length >= MOST_UNDOS_FOR_SEND) return
  const { write: reverses, variants, isOpen } = (tab.db.status.ready && tab.history.take(direction)) || {}
  if (!reverses) return
  const isEmpty = variants.map(({ length }) => !length)
  const fits = isEmpty.every(Boolean) && !isOpen ? false : !isEmpty.some(Boolean) || undefined
  const result = attempt(world, tab, fits, () => tab.db[direction]())
  if (!result) return
  world.note(`${direction}s`)
  const entry = world.ledger.add(result.id, tab, { changes: variants[0], variants, reverses })
  tab.history.record(entry, [], direction)
  queued(world, tab, entry, result)
}

export function retry(world, tab) {
  const row = [...tab.view.outbox.values()].find((each) => !isPending(each))
  if (!row) return
  const write = world.ledger.get(row.id)
  if (row.error.code === 'history-lost') write.blindRetries++
  follow(world, tab, write, tab.db.outbox.utils.retry(row.id))
}

export function discard(world, tab, { at }) {
  const ids = [...tab.view.outbox.keys()]
  const id = ids[at % ids.length]
  if (!id) return
  Object.assign(world.ledger.get(id), { discarded: true, discardedAt: world.scheduler.now })
  world.note('discards')
  tab.db.outbox.utils.discard(id)
  tab.view.discards.add(id)
  if (tab.isOpen && tab.view.outbox.has(id)) world.fail('discarded', `${id} does not leave at once`)
}

/** `flush` waits for this tab's writes, and for those that the store held at the call. */
export function flush(world, tab) {
  const { db, view, device } = tab
  const [own, stored] = [[...view.outbox.keys()], [...device.storeChecker.writeIds]]
  const calledAt = world.scheduler.now
  expectToSettle(tab, 'flush()', db.flush(), () => {
    world.note('flushes')
    const knowsStore = device.storeFailedAt < calledAt && device.clearedAt < calledAt && db.status.persistent
    const waiting = [...own, ...(knowsStore ? stored : [])].find((id) => {
      const { hasLanded, cameToNothing, voidedAt, wasSetAside, discarded, owed } = world.ledger.get(id)
      return (
        !hasLanded && !cameToNothing && !voidedAt && !wasSetAside && !discarded && (owed || own.includes(id))
      )
    })
    if (waiting) world.fail('flush', `flush() of ${tab.name} resolved before ${waiting} had landed`)
  })
}
