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
