import { drawPlan } from './plan.mjs'
import { randomSource } from './world/random.mjs'

const TABS = [0, 1, 2]
const STEPS = 45

function drawStep({ between, pick }) {
  const [tab, ms] = [pick(TABS), between(50, 1200)]
  const readFault = pick(['late-reply', 'late-reply', 'lost-reply'])
  return pick([
    ...Array(4).fill({ do: 'write', tab, edits: [`note/${between(1, 4)} put`] }),
    ...Array(3).fill({ do: 'resync', tab }),
    { do: 'arm', fault: readFault, times: between(1, 3), ms, on: 'read' },
    { do: 'arm', fault: 'late-reply', times: 1, ms, on: pick(['read', 'write']) },
    { do: pick(['block', 'pause', 'reload', 'second-leader']), tab, ms },
    pick([
      { do: 'clear-store' },
      { do: 'fill-disk', room: between(-500, 1500), ms },
      { do: 'damage-store' },
      { do: 'remote', edits: ['tag/1 a'] },
    ]),
  ])
}

/** Three tabs of one device that write and rebuild at once. The general mix seldom makes rebuilds race. */
export function drawRebuildPlan(seed) {
  const random = randomSource(seed, 'rebuilds')
  const { between, pick, chance } = random
  const config = {
    ...drawPlan(seed).config,
    devices: 1,
    server: 0,
    lazy: false,
    locks: chance(0.3),
    confirmBy: pick([undefined, 'id', 'txid', 'txid']),
    latencyMs: pick([20, 150]),
    diskMs: pick([3, 30]),
    defaultTimeouts: false,
    quickRetries: true,
  }
  const steps = TABS.map((tab) => ({ at: between(0, 100), do: 'open', device: 0, tab }))
  for (let count = 0, at = 300; count < STEPS; count++) {
    steps.push({ at: (at += between(1, 200)), device: 0, ...drawStep(random) })
  }
  return { seed, config, steps: steps.sort((a, b) => a.at - b.at) }
}
