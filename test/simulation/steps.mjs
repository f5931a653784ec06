// What each step of a plan does.
import { close, destroy } from './app/closing.mjs'
import { openTab, reopenLater } from './app/open.mjs'
import { catchUp, query } from './app/reading.mjs'
import { toChange } from './app/wishes.mjs'
import { discard, flush, mutate, retry, reverse, type, write } from './app/writing.mjs'
import { holdsRows } from './oracle/format.mjs'
import { edited, rowId } from './oracle/truth.mjs'
import { OPEN_FAULTS, STORAGE_FAULTS } from './world/disk.mjs'

const change = (type, key, operation, value) => ({ type, key, value, headers: { operation } })
const control = (name) => ({ headers: { control: name } })

/** A back end's event: a plain one, made from the newest row. */
function remoteEvent({ truth }, wish, at) {
  const rowAt = (type, key) => truth.latest.get(rowId({ type, key }))?.value
  const { type, key, put, edits: [edit] = [] } = toChange(wish, rowAt, { to: `r${at}`, at })
  if (!edit) return change(type, key, put ? 'insert' : 'delete', put)
  const row = edited(rowAt(type, key), edit)
  const [name] = edit.path
  if (type !== 'tag') return change(type, key, 'update', row)
  return name in row ? change(type, key, 'update', { [name]: row[name] }) : change(type, key, 'upsert', row)
}

function haltFor(world, tab, ms, onWake) {
  tab.halt()
  world.scheduler.after(ms, () => {
    tab.unhalt()
    if (onWake) world.scheduler.after(0, onWake, tab)
  })
}

const tell = (world, device, event) =>
  device.liveTabs.forEach((tab) => world.scheduler.after(0, () => tab.emit(event), tab))

const SERVER_STEPS = {
  remote(world, { edits, at }) {
    if (world.handlers) return world.handlers.runJob({ wishes: edits, to: `r${at}`, at })
    world.backend.stream.append(edits.map((wish) => remoteEvent(world, wish, at)))
  },
  /** Rows of a type that the app does not know: many, for paging and frames, or large, for compaction. */
  bulk(world, { rows, length, at }) {
    const value = { text: String(at).padEnd(length, '.') }
    world.backend.stream.append(
      Array.from({ length: rows }, (_, key) => change('blob', `${key}`, 'upsert', value)),
    )
  },
  reset(world, { edits, at, ms }) {
    // A handler writes whole rows, so it must be the only writer of those.
    if (world.handlers) return
    const { stream } = world.backend
    const rows = edits.map((wish) => remoteEvent(world, wish.replace(/ .*/, ' put'), at))
    world.note('resets')
    world.backend.snapshotOpenUntil = world.scheduler.now + ms
    if (!ms) return stream.append([control('reset'), ...rows])
    stream.append([control('snapshot-start'), control('reset')])
    world.scheduler.after(ms, () => stream.append([...rows, control('snapshot-end')]))
  },
  'kill-handler'({ handlers }, { instance, afterCalls }) {
    handlers?.kill(instance, afterCalls)
  },
  'arm-handlers'(world, step) {
    if (world.handlers) DEVICE_STEPS.arm(world, world.handlers.machine, step)
  },
  'close-stream'(world) {
    const { stream, snapshotOpenUntil } = world.backend
    if (snapshotOpenUntil >= world.scheduler.now) return
    world.inject('closed-stream')
    stream.close()
  },
  'delete-stream'(world, { ms }) {
    const { stream, snapshotOpenUntil } = world.backend
    if (snapshotOpenUntil >= world.scheduler.now) return
    world.inject('deleted-stream')
    stream.delete()
    for (const { cache } of world.devices) cache.clear()
    world.scheduler.after(ms, () => (stream.exists = true))
  },
  'expire-token'(world) {
    world.inject('expired-token')
    world.backend.token++
  },
  'expire-history'(world) {
    const { stream } = world.backend
    // With no snapshot to load, the rows could never be complete again.
    if (!world.config.snapshots || stream.keptFrom === stream.appends.length) return
    world.inject('expired-history')
    stream.keptFrom = stream.appends.length
  },
  'forget-producers'(world) {
    const busy = new Set([...world.appendsUnderWay].map(({ request }) => request.slot?.id))
    if (world.backend.forgetIdleProducers(world.timeouts.sendMs, busy)) world.inject('forgotten-producer')
  },
}

/** With a handler that has a log of its own, these stand in for the steps that need a stream server. */
const TABLE_STEPS = {
  bulk() {},
  'close-stream'() {},
  'delete-stream'() {},
  reset(world) {
    world.inject('compacted-log')
    world.handlers.compact()
  },
  'expire-history'(world) {
    world.inject('pruned-log')
    world.handlers.tables.prune()
  },
}

const DEVICE_STEPS = {
  open(world, device, { tab: place, hidden }) {
    if (!device.tabs[place]) openTab(world, device, place, hidden)
  },
  /** Strikes the next `times` operations that it suits. */
  arm(world, device, { fault, times = 1, on, ms = 0 }) {
    const area = STORAGE_FAULTS.includes(fault)
      ? 'storage'
      : OPEN_FAULTS.includes(fault)
        ? 'open'
        : fault === 'lost-message'
          ? 'channel'
          : 'network'
    device.armed[area].push({ fault, times, on, ms })
  },
  storm(world, device, { share, ms }) {
    device.storm = { until: world.scheduler.now + ms, share }
  },
  'break-connections'(world, device, { how }) {
    for (const tab of device.liveTabs) {
      for (const call of tab.calls) {
        if (how === 'cutNextBatch' && call.request.kind !== 'sse') continue
        world.inject('broken-connection', tab)
        call[how]()
      }
    }
  },
  offline(world, device, { ms }) {
    if (device.offline) return
    device.offline = true
    DEVICE_STEPS['break-connections'](world, device, { how: 'reset' })
    tell(world, device, 'offline')
    world.scheduler.after(ms, () => {
      device.offline = false
      tell(world, device, 'online')
    })
  },
  sleep(world, device, { ms }) {
    world.inject('sleep', device)
    for (const tab of device.liveTabs) {
      for (const call of tab.calls) call.silence()
      haltFor(world, tab, ms)
    }
  },
  'jump-clock'(world, device, { by }) {
    world.inject('clock-jump', device)
    device.clockSkew += by
    device.clockSetBack += Math.max(0, -by)
  },
  'second-leader'(world, device, { ms }) {
    const tab = device.locks.grantTwice(ms)
    if (tab) world.inject('second-leader', tab)
  },
  'fill-disk'(world, { disk }, { room, ms }) {
    disk.quota = disk.size + room
    world.scheduler.after(ms, () => (disk.quota = Infinity))
  },
  'lose-store'(world, device, { announce }) {
    world.inject('lost-store-connection', device)
    device.disk.loseConnections(announce)
  },
  'clear-store'(world, device) {
    world.inject('cleared-store', device)
    device.userClearedAt = world.scheduler.now
    device.notes.clear()
    device.disk.clear()
  },
  'damage-store'(world, device, { at }) {
    const keys = [...device.disk.records.keys()].filter(holdsRows)
    if (!keys.length) return
    world.inject('damaged-record', device)
    device.wasDamaged = true
    device.disk.damage(keys[at % keys.length])
  },
  'cut-power'(world, device, { ms }) {
    world.inject('power-cut', device)
    for (const tab of [...world.tabs].filter((each) => each.device === device)) {
      tab.die()
      reopenLater(world, tab, ms)
    }
    device.disk.cutPower()
    device.storeChecker.rolledBack(device.disk.records)
  },
}

const TAB_STEPS = {
  write,
  query,
  mutate,
  type,
  undo: (world, tab) => reverse(world, tab, 'undo'),
  redo: (world, tab) => reverse(world, tab, 'redo'),
  flush,
  destroy,
  retry,
  discard,
  preload: (world, tab) => catchUp(world, tab, 'preload'),
  sync: (world, tab) => catchUp(world, tab, 'sync'),
  resync: (world, tab) => catchUp(world, tab, 'resync'),
  hide(world, tab, { ms }) {
    tab.setHidden(true)
    world.scheduler.after(ms, () => tab.setHidden(false), tab)
  },
  pause(world, tab, { ms }) {
    tab.db.pause()
    world.scheduler.after(ms, () => tab.db.resume(), tab)
  },
  freeze(world, tab, { ms }) {
    world.inject('freeze', tab)
    tab.setHidden(true)
    tab.emit('leave', 'freeze')
    haltFor(world, tab, ms, () => {
      tab.emit('resume')
      tab.setHidden(false)
    })
  },
  block(world, tab, { ms }) {
    world.inject('blocked-tab', tab)
    haltFor(world, tab, ms)
  },
  slow(world, tab, { readings }) {
    world.inject('slow-tab', tab)
    tab.slowReadings = readings
  },
  reload(world, tab, { ms }) {
    world.inject('reload', tab)
    const { device, place } = tab
    tab.emit('depart')
    tab.setHidden(true)
    tab.emit('leave')
    if (world.config.rescue && tab.isOpen && tab.db.status.persistent) world.ledger.leftInOrder(tab)
    device.tabs[place] = undefined
    world.scheduler.after(tab.random.between(0, 20), () => tab.die())
    reopenLater(world, { device, place }, ms)
  },
  crash(world, tab, { afterCalls, ms }) {
    const { onDeath } = tab
    tab.fuse = afterCalls
    tab.onDeath = () => {
      onDeath()
      reopenLater(world, tab, ms)
    }
  },
  close(world, tab, { ms }) {
    close(world, tab)
    reopenLater(world, tab, ms)
  },
}

/** A step whose tab is absent or halted does nothing, so any part of a plan is a plan too. */
export function perform(world, step) {
  const device = world.devices[step.device ?? 0]
  const tab = device?.tabs[step.tab ?? 0]
  const { do: name, at: _, ...details } = step
  const announce = (who) => world.log?.(who, `STEP ${name}`, JSON.stringify(details))
  if (name in SERVER_STEPS) {
    announce()
    const run = (world.config.tables && TABLE_STEPS[name]) || SERVER_STEPS[name]
    if (world.backend.stream.isOpen) run(world, step)
  } else if (name in DEVICE_STEPS) {
    announce(device)
    if (device) DEVICE_STEPS[name](world, device, { tab: 0, ...step })
  } else if (tab?.isOpen && !tab.halts) {
    announce(tab)
    TAB_STEPS[name](world, tab, step)
  }
}
