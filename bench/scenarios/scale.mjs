import { atMost } from '../harness/table.mjs'
import { coldStart, count, heapAfterLoading, scaled, warmStart } from './measurements.mjs'

export function flat(rows) {
  const fewer = Math.round(rows / 10)
  const perRow = (work, unit, factor, large, small) => ({
    work: `${work} for each of ${count(rows)} rows`,
    unit,
    ours: scaled(large, factor / rows),
    against: `${count(fewer)} rows`,
    theirs: scaled(small, factor / fewer),
    goal: atMost(1.25),
  })
  return {
    measurements: {
      cold: coldStart('streamdb', { rows }),
      coldFewer: coldStart('streamdb', { rows: fewer }),
      warm: warmStart('streamdb', rows),
      warmFewer: warmStart('streamdb', fewer),
      heap: heapAfterLoading('streamdb', rows),
      heapFewer: heapAfterLoading('streamdb', fewer),
    },
    rows: ({ cold, coldFewer, warm, warmFewer, heap, heapFewer }) => [
      perRow('Cold start', 'µs', 1000, cold('readyMs'), coldFewer('readyMs')),
      perRow('Warm start', 'µs', 1000, warm('readyMs'), warmFewer('readyMs')),
      perRow('Heap', 'bytes', 1e6, heap('megabytes'), heapFewer('megabytes')),
    ],
  }
}

async function startTwiceOnDemand({ browsers }, stream, rows) {
  const [cold, warm] = await browsers.visitInTurn('streamdb', [
    async (tab) => {
      const sample = await tab.measure('coldWindow', stream)
      await tab.call('checkWindow', { rows })
      return sample
    },
    async (tab) => {
      const before = await tab.heapBytes()
      const sample = await tab.measure('warmWindow', stream)
      const megabytes = ((await tab.heapBytes()) - before) / 1e6
      await tab.call('checkWindow', { rows })
      return { ...sample, megabytes }
    },
  ])
  return { coldMs: cold.readyMs, storedMs: cold.storedMs, warmMs: warm.readyMs, megabytes: warm.megabytes }
}

export function million(mainRows) {
  const rows = mainRows * 10
  return {
    measurements: {
      streamdb: {
        id: `streamdb on demand with ${rows}`,
        runs: 1,
        take: (tools) =>
          tools.streams.temporary({ rows }, (stream) => startTwiceOnDemand(tools, stream, rows)),
      },
    },
    rows: ({ streamdb }) => [
      { work: `${count(rows)} rows on demand: cold start to the first 50`, ours: streamdb('coldMs') },
      { work: '… until all is stored', ours: streamdb('storedMs') },
      { work: '… warm start to the first 50', ours: streamdb('warmMs') },
      { work: '… heap after the warm start', unit: 'MB', ours: streamdb('megabytes') },
    ],
  }
}
