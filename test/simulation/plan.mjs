import { ROWS, WISHES } from './app/wishes.mjs'
import { OPEN_FAULTS, STORAGE_FAULTS } from './world/disk.mjs'
import { NETWORK_FAULTS } from './world/network-faults.mjs'
import { randomSource } from './world/random.mjs'

/** Each kind of step, with its weight, whom it acts on, and its details. */
function stepKinds({ between, pick, chance }, severity, { server, lazy }) {
  // Few rows make edits race.
  const inUse = pick([ROWS, ROWS, ['note/1', 'tag/1']])
  const edits = () => {
    const rows = new Set(Array.from({ length: pick([1, 1, 1, 2, 3]) }, () => pick(inUse)))
    return [...rows].map((row) => `${row} ${pick(WISHES)}`)
  }
  const ms = () => between(1, pick([50, 500, 3000, 12_000]))
  const lasting = () => ({ ms: ms() })
  const none = () => ({})
  const arm = (faults, most) => () => ({
    fault: pick(faults),
    times: between(1, pick([2, most * severity])),
    ms: ms(),
  })
  return [
    [
      'write',
      24,
      'tab',
      () => ({ edits: chance(0.04) ? [] : edits(), ...(chance(0.05) && { forbidden: true }) }),
    ],
    ['mutate', 8, 'tab', () => ({ edits: edits(), needsRow: chance(0.3), forbidden: chance(0.05) })],
    [
      'type',
      3,
      'tab',
      () => ({ row: pick(inUse), times: between(1, 8), gap: pick([5, 40, 150]), wait: pick([20, 200]) }),
    ],
    ['undo', 5, 'tab', none],
    ['redo', 2, 'tab', none],
    ['flush', 1, 'tab', none],
    ['destroy', 0.3, 'tab', () => ({ force: chance(0.4) })],
    ['close-stream', 0.05, 'server', none],
    ['delete-stream', 0.2, 'server', lasting],
    ['query', lazy ? 6 : 0, 'tab', () => ({ likes: pick([0, 0, 1, undefined]), ms: pick([0, ms(), ms()]) })],
    [
      'kill-handler',
      server ? 4 : 0,
      'server',
      () => ({ instance: between(0, 2), afterCalls: between(0, 12) }),
    ],
    [
      'arm-handlers',
      server ? 8 : 0,
      'server',
      () => ({ ...arm(NETWORK_FAULTS, 3)(), on: pick(['read', 'write']) }),
    ],
    ['arm-handlers', server ? 1 : 0, 'server', arm(STORAGE_FAULTS, 3)],
    ['remote', 8, 'server', () => ({ edits: edits() })],
    ['arm', 14, 'device', () => ({ ...arm(NETWORK_FAULTS, 6)(), on: pick(['read', 'write']) })],
    ['arm', 6, 'device', arm(STORAGE_FAULTS, 8)],
    ['arm', 1, 'device', arm(OPEN_FAULTS, 4)],
    ['arm', 5, 'device', () => ({ fault: 'lost-message', times: between(1, 20 * severity) })],
    ['break-connections', 3, 'device', () => ({ how: pick(['reset', 'silence', 'cutNextBatch']) })],
    ['storm', 3, 'device', () => ({ share: pick([0.5, 0.9, 1]), ms: between(500, 8000) })],
    ['offline', 1.5, 'device', lasting],
    ['sleep', 0.5, 'device', lasting],
    ['jump-clock', 0.3, 'device', () => ({ by: between(-60_000, 60_000) })],
    ['second-leader', 2, 'device', lasting],
    ['fill-disk', 1, 'device', () => ({ room: between(-500, 1500), ms: ms() })],
    ['lose-store', 0.7, 'device', () => ({ announce: chance(0.5) })],
    ['clear-store', 0.5, 'device', none],
    ['damage-store', 0.5, 'device', none],
    ['cut-power', 0.4, 'device', lasting],
    ['expire-token', 1, 'server', none],
    ['expire-history', 1, 'server', none],
    ['forget-producers', 1, 'server', none],
    ['reset', 0.7, 'server', () => ({ edits: edits(), ms: pick([0, between(1, 500)]) })],
    [
      'bulk',
      0.3,
      'server',
      () =>
        pick([
          { rows: 2, length: 20_000 },
          { rows: pick([110, 110, 110, 520]), length: 1 },
        ]),
    ],
    ['hide', 3, 'tab', lasting],
    ['pause', 1, 'tab', lasting],
    ['freeze', 1, 'tab', lasting],
    ['block', 1, 'tab', lasting],
    ['slow', 2, 'tab', () => ({ readings: between(10, 200) })],
    ['reload', 1.5, 'tab', lasting],
    ['crash', 2, 'tab', () => ({ afterCalls: between(0, 40), ms: ms() })],
    ['close', 1, 'tab', lasting],
    ['preload', 0.5, 'tab', none],
    ['sync', 1.5, 'tab', none],
    ['resync', 1, 'tab', none],
    ['retry', 1.5, 'tab', none],
    ['discard', 1, 'tab', none],
  ]
}

/** All that one seed stands for: the setting, and the steps with their times. */
export function drawPlan(seed) {
  const random = randomSource(seed, 'plan')
  const { between, pick, chance, next } = random
  const config = {
    devices: pick([1, 2, 2, 3]),
    confirmBy: pick([undefined, undefined, undefined, undefined, 'id', 'txid', 'key']),
    fields: chance(0.8),
    schema: chance(0.25),
    rescue: chance(0.6),
    server: chance(0.15) ? between(1, 3) : 0,
    lazy: chance(0.15),
    live: pick(['sse', 'sse', 'long-poll']),
    snapshots: chance(0.3),
    locks: chance(0.85),
    pauseWhenHidden: pick([true, true, false, 1000]),
    pageSize: pick([0, 0, 2, 10]),
    deafFetch: chance(0.2),
    defaultTimeouts: chance(0.1),
    quickRetries: chance(0.6),
    latencyMs: pick([5, 20, 150]),
    diskMs: pick([1, 3, 30]),
  }
  const tabCounts = Array.from({ length: config.devices }, () => between(1, 3))
  const steps = tabCounts.flatMap((count, device) =>
    Array.from({ length: count }, (_, tab) => ({ at: between(0, 300), do: 'open', device, tab })),
  )
  // Each run leaves some kinds out and favours others, which finds more than an even mix does.
  const kinds = stepKinds(random, pick([1, 2, 5]), config).map(([name, weight, target, details]) => {
    return {
      name,
      target,
      details,
      weight: weight * pick(['write', 'query'].includes(name) ? [0.5, 1] : [0, 0, 1, 1, 3]),
    }
  })
  const total = kinds.reduce((sum, { weight }) => sum + weight, 0)
  const longestGap = pick([200, 600, 1500])
  for (let count = between(40, 200), at = 0; count > 0; count--) {
    at += between(1, pick([10, longestGap]))
    let left = next() * total
    const { name, target, details } = kinds.find(({ weight }) => (left -= weight) < 0)
    const device = between(0, config.devices - 1)
    const whom = { server: {}, device: { device }, tab: { device, tab: between(0, tabCounts[device] - 1) } }[
      target
    ]
    steps.push({ at, do: name, ...whom, ...details() })
  }
  // From sources of their own, so that the rest of a seed's plan does not depend on them.
  const deploy = randomSource(seed, 'deploy')
  config.deployAt = deploy.chance(0.15) ? deploy.between(100, steps.at(-1).at >> 1) : 0
  config.tables = randomSource(seed, 'log').chance(0.5)
  return { seed, config, steps: steps.sort((a, b) => a.at - b.at) }
}
