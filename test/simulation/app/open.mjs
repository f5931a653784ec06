// The app that runs in each simulated tab. It uses the public API only.
import { UndoModel } from '../oracle/undo.mjs'
import { ViewChecker } from '../oracle/view.mjs'
import { callApi, streamFetch } from '../world/network.mjs'
import { Tab } from '../world/tab.mjs'
import { close } from './closing.mjs'
import { mutatorsFor, stateFor } from './definitions.mjs'

const NEVER_EXPECTED = ['invalid-message', 'invalid-options', 'not-json']
const SIGN_IN_MS = 1500

export function openTab(world, device, place, hidden = false) {
  const tab = (device.tabs[place] = new Tab(world, device, place))
  world.log?.(tab, 'opens')
  world.tabs.add(tab)
  tab.hidden = hidden
  const { deployAt } = world.config
  if (deployAt) tab.release = world.scheduler.now < deployAt ? 1 : 2
  tab.onDeath = () => world.tabs.delete(tab)
  const db = (tab.db = world.library.openDatabase(optionsFor(world, tab), tab.host))
  tab.view = new ViewChecker(world, tab)
  tab.history = new UndoModel(world, tab.view)
  watchStatus(world, tab)
  for (const collection of [db.outbox, ...Object.values(db.collections)]) {
    collection.subscribeChanges(() => tab.view.check())
  }
  return tab
}

export function reopenLater(world, { device, place, hidden }, ms) {
  world.scheduler.after(ms, () => world.calm || device.tabs[place] || openTab(world, device, place, hidden))
}

function optionsFor(world, tab) {
  const { config, backend, scheduler, library } = world
  let token = backend.token
  return {
    state: stateFor(config, tab.release),
    mutators: mutatorsFor(library),
    context: { isServer: false },
    streamOptions: {
      url: 'https://streams.test/board',
      headers: { authorization: () => `t${token}`, user: tab.device.name },
      fetch: streamFetch(world, tab),
      backoffOptions: config.quickRetries ? { initialDelay: 10, maxDelay: 40 } : undefined,
    },
    storage: tab.device.disk.adapterFor(tab, config.rescue),
    live: config.live,
    pauseWhenHidden: config.pauseWhenHidden,
    timeouts: world.timeouts,
    onUnauthorized: () =>
      new Promise((resolve) =>
        scheduler.after(config.latencyMs, () => resolve((token = backend.token)), tab),
      ),
    onError: (error) => judgeError(world, tab, error),
    ...(config.server && { server: true }),
    ...(config.confirmBy && {
      send: (write, { signal }) => callApi(world, tab, { kind: 'send', write }, signal),
    }),
    ...(config.snapshots && {
      loadSnapshot: ({ signal }) => callApi(world, tab, { kind: 'snapshot' }, signal),
    }),
  }
}

function judgeError(world, tab, { code, message }) {
  if (tab.dead) return
  world.log?.(tab, 'reports', code)
  const isBug =
    NEVER_EXPECTED.includes(code) ||
    /is not a function|Cannot read prop|listener threw|invariant/i.test(message) ||
    (code === 'invalid-row' && !world.config.schema) ||
    (code === 'storage-damaged' && !tab.device.wasDamaged && !(world.config.lazy && tab.device.lostRecords))
  if (isBug) world.fail('error', `${tab.name}: ${message}`)
}

function watchStatus(world, tab) {
  let last
  tab.db.subscribeStatus(({ connection, transport = '', persistent, error }) => {
    if (tab.dead) return
    const line = `${connection} ${transport}${persistent ? '' : ' (in memory)'} ${error?.code ?? ''}`
    if (line !== last) world.log?.(tab, 'is', (last = line))
    if (connection !== 'closed' || tab.closing) return
    if (!tab.device.hasLoggedOut) world.fail('logout', `${tab.name} closes, though nobody logged out`)
    tab.loggedOut = true
    tab.device.forgotAt = world.scheduler.now
    // Not from inside the library's own call.
    queueMicrotask(() => close(world, tab))
    reopenLater(world, tab, SIGN_IN_MS)
  })
}
