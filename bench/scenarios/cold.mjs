import { atMost } from '../harness/table.mjs'
import { coldStart, count, STATE } from './measurements.mjs'

const FLOOR = 'Fetch, parse and a `Map`'

function compareColdStarts({ work, workload, goal }) {
  return {
    measurements: {
      streamdb: coldStart('streamdb', workload),
      state: coldStart('state', workload),
      floor: coldStart('floor', workload),
    },
    rows: ({ streamdb, state, floor }) => [
      { work, ours: streamdb('readyMs'), against: STATE, theirs: state('readyMs'), goal },
      { work: '… against the floor', ours: streamdb('readyMs'), against: FLOOR, theirs: floor('readyMs') },
      { work: '… until all is stored', ours: streamdb('storedMs'), against: STATE, theirs: state('readyMs') },
    ],
  }
}

export const cold = (rows) =>
  compareColdStarts({ work: `Cold start to ready, ${count(rows)} rows`, workload: { rows }, goal: atMost(1) })

export function churn(mainRows) {
  const rows = Math.round(mainRows / 5)
  return compareColdStarts({
    work: `Cold start, ${count(rows)} rows with 10 updates each`,
    workload: { rows, churn: 10 },
    goal: atMost(0.8),
  })
}
