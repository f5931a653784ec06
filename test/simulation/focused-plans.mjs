// Plans for the races that the general mix seldom makes.
import { WISHES } from './app/wishes.mjs'
import { drawPlan } from './plan.mjs'
import { randomSource } from './world/random.mjs'

const STEPS = 45
const PLAIN = { server: 0, lazy: false, deployAt: 0, defaultTimeouts: false, quickRetries: true }

/** A plan with `tabs` tabs on every device. `setting` draws what differs from the general plan's, and `draw` the steps. */
const planOf =
  (name, { tabs, setting }, draw) =>
  (seed) => {
    const random = randomSource(seed, name)
    const config = { ...drawPlan(seed).config, ...PLAIN, ...setting(random) }
    const places = Array.from({ length: config.devices * tabs }, (_, at) => ({
      device: Math.floor(at / tabs),
      tab: at % tabs,
    }))
    const opens = places.map((place) => ({ at: random.between(0, 100), do: 'open', ...place }))
    return { seed, config, steps: [...opens, ...draw(random, places)].sort((a, b) => a.at - b.at) }
  }

/** A plan whose steps are drawn one by one. */
const focused = (name, { step, ...shape }) =>
  planOf(name, shape, (random, places) => {
    const { between, pick } = random
    let at = 300
    return Array.from({ length: STEPS }, () => ({
      at: (at += between(1, 200)),
      ...pick(places),
      ...step(random, between(50, 1200)),
    }))
  })

/** Three tabs of one device that write and rebuild at once. */
const rebuilds = focused('rebuilds', {
  tabs: 3,
  setting: ({ pick, chance }) => ({
    ...{ devices: 1, locks: chance(0.3), latencyMs: pick([20, 150]), diskMs: pick([3, 30]) },
    confirmBy: pick([undefined, 'id', 'txid', 'txid']),
  }),
  step: ({ between, pick }, ms) =>
    pick([
      ...Array(4).fill({ do: 'write', edits: [`note/${between(1, 4)} put`] }),
      ...Array(3).fill({ do: 'resync' }),
      {
        do: 'arm',
        fault: pick(['late-reply', 'late-reply', 'lost-reply']),
        times: between(1, 3),
        ms,
        on: 'read',
      },
      { do: 'arm', fault: 'late-reply', times: 1, ms, on: pick(['read', 'write']) },
      { do: pick(['block', 'pause', 'reload', 'second-leader']), ms },
      pick([
        { do: 'clear-store' },
        { do: 'fill-disk', room: between(-500, 1500), ms },
        { do: 'damage-store' },
        { do: 'remote', edits: ['tag/1 a'] },
      ]),
    ]),
})

/** Three devices on slow links that edit the same two rows. */
const races = focused('races', {
  tabs: 1,
  setting: ({ chance }) => ({
    devices: 3,
    confirmBy: undefined,
    latencyMs: 150,
    fields: true,
    schema: chance(0.5),
  }),
  step({ pick }, ms) {
    const edits = [`${pick(['note/1', 'tag/1'])} ${pick([...WISHES, 'labels', 'labels'])}`]
    return pick([
      ...Array(8).fill({ do: 'write', edits }),
      { do: pick(['mutate', 'remote']), edits },
      { do: pick(['undo', 'undo', 'redo']) },
      { do: 'arm', fault: pick(['late-request', 'late-request', 'lost-reply']), times: 2, ms, on: 'write' },
      { do: pick(['reload', 'offline', 'resync']), ms },
    ])
  },
})

/** Two tabs that write, retry and discard on a bad link, while the device fails. */
const discards = focused('discards', {
  tabs: 2,
  setting: () => ({ devices: 1 }),
  step: ({ between, pick, chance }, ms) =>
    pick([
      ...Array(3).fill({ do: 'write', edits: [`note/${between(1, 4)} likes`], forbidden: chance(0.5) }),
      ...Array(2).fill({ do: 'discard' }),
      { do: pick(['retry', 'undo']) },
      { do: pick(['offline', 'block', 'reload', 'close']), ms },
      {
        do: 'arm',
        fault: pick(['failed-commit', 'late-commit', 'lost-commit-reply', 'lost-message']),
        times: 1,
        ms,
      },
      { do: 'cut-power', ms: 100 },
    ]),
})

/** Tabs that lag behind while the store loses its rows, and then offer it their own. */
const evictions = focused('evictions', {
  tabs: 3,
  setting: ({ chance }) => ({ devices: 1, locks: chance(0.5), confirmBy: undefined }),
  step: ({ between, pick }, ms) =>
    pick([
      ...Array(3).fill({ do: 'write', edits: [`note/${between(1, 4)} put`] }),
      ...Array(2).fill({ do: pick(['block', 'freeze']), ms }),
      { do: 'damage-store' },
      { do: 'fill-disk', room: between(-500, 300), ms: ms >> 2 },
      { do: 'reload', ms: 20 },
    ]),
})

/** Bursts of debounced calls. In each, the store goes silent and the tab stops, so that another may send its write. */
function typingSteps({ between, pick, chance }) {
  const steps = [{ at: 400, do: 'write', device: 0, tab: 0, edits: ['note/1 put'] }]
  for (let count = 0, at = 1000; count < 5; count++, at += between(1000, 8000)) {
    const tab = between(0, 2)
    const soon = (step, within = 120) => steps.push({ at: at + between(0, within), device: 0, tab, ...step })
    const arm = (...faults) => ({
      do: 'arm',
      fault: pick(faults),
      times: between(1, 5),
      ms: between(50, 6000),
    })
    soon({ do: 'type', row: 'note/1', times: between(2, 8), gap: pick([5, 40, 150]), wait: 200 }, 0)
    soon(arm('late-commit', 'lost-commit-reply', 'lost-commit-reply', 'failed-commit'))
    if (chance(0.7)) soon({ do: pick(['block', 'block', 'freeze']), ms: between(20, 4000) }, 300)
    if (chance(0.4)) soon(arm('failed-open', 'stalled-transaction'), 1500)
    if (chance(0.3)) soon({ do: 'fill-disk', room: between(-500, 500), ms: between(500, 9000) }, 1500)
    if (chance(0.2)) soon({ ...arm('lost-reply'), on: 'write' }, 1500)
    if (chance(0.3)) soon({ do: pick(['reload', 'retry']), ms: 100 }, 5000)
  }
  return steps
}

function typingSetting({ pick, chance }) {
  const confirmBy = pick([undefined, undefined, 'id', 'txid'])
  return { devices: 1, fields: true, confirmBy, server: !confirmBy && chance(0.3) ? 1 : 0 }
}

const typing = planOf('typing', { tabs: 3, setting: typingSetting }, typingSteps)

/** Old and new tabs that edit a renamed field on a bad link, so that each release sends the other's writes. */
const releases = focused('releases', {
  tabs: 2,
  setting: ({ between, chance }) => ({ devices: 2, deployAt: between(200, 1500), lazy: chance(0.2) }),
  step: ({ between, pick }, ms) =>
    pick([
      ...Array(6).fill({
        do: 'write',
        edits: [`note/${between(1, 2)} ${pick(['b', 'b', 'b', 'put', 'likes'])}`],
      }),
      { do: pick(['mutate', 'remote']), edits: [`note/${between(1, 2)} a`] },
      { do: pick(['offline', 'hide', 'second-leader', 'query']), ms },
      { do: 'reload', ms: 20 },
      { do: 'arm', fault: pick(['late-request', 'lost-reply']), times: 2, ms, on: 'write' },
    ]),
})

/** A stream that is deleted and made again, while the clock goes back and tabs lose touch with their store. */
const recreations = focused('recreations', {
  tabs: 3,
  setting: ({ chance }) => ({ devices: 1, snapshots: chance(0.5), lazy: chance(0.2) }),
  step: ({ between, pick }, ms) =>
    pick([
      ...Array(5).fill({ do: 'write', edits: [`note/${between(1, 4)} put`] }),
      pick([
        { do: 'delete-stream', ms: ms >> 2 },
        { do: 'jump-clock', by: between(-60_000, 0) },
      ]),
      { do: pick(['freeze', 'block', 'reload']), ms: pick([ms, 4 * ms]) },
      { do: pick(['resync', 'sync', 'second-leader', 'query']), ms },
      pick([
        { do: 'clear-store' },
        { do: 'arm', fault: pick(['failed-commit', 'failed-open']), times: between(1, 8), ms },
      ]),
    ]),
})

export const FOCUSED_PLANS = { rebuilds, races, discards, evictions, typing, releases, recreations }
