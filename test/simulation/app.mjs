// The app that runs in each simulated tab. It uses the public API only.
import { checkGone } from './oracle/progress.mjs'
import { COLLECTIONS } from './oracle/truth.mjs'
import { ViewChecker } from './oracle/view.mjs'
import { makeChanges, toChange } from './wishes.mjs'
import { countAt } from './world/model-server.mjs'
import { callApi, streamFetch } from './world/network.mjs'
import { Tab } from './world/tab.mjs'

const MERGED_FIELDS = { likes: 'counter', labels: 'set' }

function stateFor({ fields }) {
  const shared = { primaryKey: 'id', ...(fields && { fields: MERGED_FIELDS }) }
  return { notes: { ...shared, type: 'note' }, tags: { ...shared, type: 'tag', updates: 'merge' } }
}

const NEVER_EXPECTED = ['invalid-message', 'invalid-row', 'invalid-options', 'not-json']

export function openTab(world, device, place, hidden = false) {
  const { config, backend, scheduler, library } = world
  const tab = (device.tabs[place] = new Tab(world, device, place))
  world.log?.(tab, 'opens')
  world.tabs.add(tab)
  tab.hidden = hidden
  tab.promises = new Set()
  tab.onDeath = () => world.tabs.delete(tab)
  let token = backend.token
  const options = {
    state: stateFor(config),
    streamOptions: {
      url: 'https://streams.test/board',
      headers: { authorization: () => `t${token}` },
      fetch: streamFetch(world, tab),
      backoffOptions: config.quickRetries ? { initialDelay: 10, maxDelay: 40 } : undefined,
    },
    storage: { name: 'board', open: (_stream, onLost) => device.disk.open(tab, onLost) },
    live: config.live,
    pauseWhenHidden: config.pauseWhenHidden,
    timeouts: world.timeouts,
    onUnauthorized: () =>
      new Promise((resolve) =>
        scheduler.after(config.latencyMs, () => resolve((token = backend.token)), tab),
      ),
    onError({ code, message }) {
      if (tab.dead) return
      world.log?.(tab, 'reports', code)
      const isBug =
        NEVER_EXPECTED.includes(code) || /is not a function|Cannot read prop|listener threw/.test(message)
      if (isBug || (code === 'storage-damaged' && !device.wasDamaged))
        world.fail('error', `${tab.name}: ${message}`)
    },
  }
  if (config.confirmBy) {
    options.send = (write, { signal }) =>
      callApi(world, tab, { kind: 'send', write, ids: [write.id], label: write.id }, signal)
  }
  if (config.snapshots)
    options.loadSnapshot = ({ signal }) => callApi(world, tab, { kind: 'snapshot' }, signal)

  const db = (tab.db = library.openDatabase(options, tab.host))
  tab.view = new ViewChecker(world, tab)
  for (const collection of [db.outbox, ...Object.values(db.collections)]) {
    collection.subscribeChanges(() => tab.view.check())
  }
  if (world.log) traceStatus(world, tab)
  return tab
}

function traceStatus(world, tab) {
  let last
  tab.db.subscribeStatus(({ connection, transport = '', persistent }) => {
    const line = `${connection} ${transport}${persistent ? '' : ' (in memory)'}`
    if (line !== last && !tab.dead) world.log(tab, 'is', (last = line))
  })
}

/** Every promise that the library hands out must settle in the end. */
function expectToSettle(tab, label, promise, onResolve) {
  const entry = { label }
  tab.promises.add(entry)
  promise.then(
    () => tab.promises.delete(entry) && !tab.dead && onResolve(),
    () => tab.promises.delete(entry),
  )
}

function follow(world, tab, write, { saved, confirmed }) {
  saved.catch(() => (write.saveFailed = true))
  expectToSettle(tab, `saved of ${write.id}`, saved, () => world.ledger.saved(write))
  expectToSettle(tab, `confirmed of ${write.id}`, confirmed, () => world.ledger.confirmed(write))
}

export function write(world, tab, { edits: wishes, forbidden, at }) {
  const { config } = world
  const { db } = tab
  if (!wishes.length && !config.confirmBy) return
  const rowAt = (type, key) => db.status.ready && db.collections[COLLECTIONS[type]].get(key)
  const changes = wishes.map((wish) => toChange(wish, rowAt, { to: `é${at}`, at, merges: config.fields }))
  // The oracle learns the write's id only when the call returns.
  tab.writing = true
  const result = db.write((tx) => makeChanges(tx, changes, COLLECTIONS), { name: 'edit' })
  tab.writing = false
  world.log?.(tab, `writes ${result.id}`)
  follow(world, tab, world.ledger.add(result.id, tab, changes, forbidden), result)
  tab.view.check()
  if (!tab.dead && !tab.view.outbox.has(result.id)) world.fail('view', `${result.id} does not show at once`)
}

export function retry(world, tab) {
  const row = [...tab.view.outbox.values()].find(({ state }) => state === 'failed' || state === 'unconfirmed')
  if (!row) return
  const write = world.ledger.get(row.id)
  if (row.error.code === 'history-lost') write.blindRetries++
  follow(world, tab, write, tab.db.outbox.utils.retry(row.id))
}

export function discard(world, tab) {
  const [id] = tab.view.outbox.keys()
  if (!id) return
  Object.assign(world.ledger.get(id), { discarded: true, discardedAt: world.scheduler.now })
  tab.db.outbox.utils.discard(id)
  tab.view.discards.add(id)
  if (tab.isOpen && tab.view.outbox.has(id)) world.fail('discarded', `${id} does not leave at once`)
}

/** `sync` and `resync` promise the stream as it stood at the call. */
export function catchUp(world, tab, method) {
  const tail = world.backend.stream.appends.length
  expectToSettle(tab, `${method}()`, tab.db[method](), () => {
    const count = countAt(tab.db.offset)
    if (method === 'preload' ? !tab.db.status.ready : count < tail) {
      world.fail('sync', `${method}() of ${tab.name} resolved at append ${count}, called at ${tail}`)
    }
  })
}

export function close(world, tab) {
  const { scheduler } = world
  tab.device.tabs[tab.place] = undefined
  tab.noteLeaving()
  tab.closing = { heardAt: tab.awakeMs }
  tab.db.close().then(() => {
    if (tab.dead) return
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
  })
}
