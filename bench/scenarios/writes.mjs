import { atMost } from '../harness/table.mjs'
import { count, scaled, withLiveQuery } from './measurements.mjs'

const MANY = 10_000
const FEW = 2500

const withWrites = (name, rows, work) => ({
  id: `streamdb ${name}`,
  runs: 3,
  take: (tools) => withLiveQuery(tools, 'streamdb', { rows, countWrites: true }, work),
})

export const write = (rows) => ({
  measurements: {
    // The full outbox goes first, so that warmer code does not flatter it.
    streamdb: withWrites('local writes', rows, async (tab) => {
      await tab.call('queueWrites', MANY)
      const manyPendingMs = await tab.measure('localWrites')
      await tab.call('drain')
      await tab.call('waitUntilQuiet')
      return { nonePendingMs: await tab.measure('localWrites'), manyPendingMs }
    }),
  },
  rows: ({ streamdb }) => [
    { work: 'A local write until a live query shows it', ours: streamdb('nonePendingMs'), goal: atMost(1) },
    {
      work: `… with ${count(MANY)} writes pending`,
      ours: streamdb('manyPendingMs'),
      against: 'None pending',
      theirs: streamdb('nonePendingMs'),
      goal: atMost(1.1),
    },
  ],
})

export const drain = (rows) => ({
  measurements: {
    streamdb: withWrites('drain', rows, async (tab) => {
      // Once off the clock, or the smaller drain alone would pay for compiling the code.
      await tab.call('queueWrites', FEW)
      await tab.call('drain')
      await tab.call('queueWrites', FEW)
      const few = await tab.call('drain')
      await tab.call('queueWrites', MANY)
      const many = await tab.measure('drain')
      return { fewMs: few.ms, manyMs: many.ms, requests: many.requests }
    }),
  },
  rows: ({ streamdb }) => [
    { work: `Draining ${count(MANY)} queued writes`, ours: streamdb('manyMs') },
    {
      work: '… time for each write',
      unit: 'µs',
      ours: scaled(streamdb('manyMs'), 1000 / MANY),
      against: `Draining ${count(FEW)}`,
      theirs: scaled(streamdb('fewMs'), 1000 / FEW),
      goal: atMost(1.25),
    },
    { work: '… appends', unit: 'requests', ours: streamdb('requests'), goal: atMost(50) },
  ],
})
