import { atMost, under } from '../harness/table.mjs'
import { coldStart, STATE, warmStart } from './measurements.mjs'

const BUSY_AFTER = '… main thread blocked after the clock stops'

export const warm = (rows) => ({
  measurements: {
    cold: coldStart('streamdb', { rows }),
    state: coldStart('state', { rows }),
    streamdb: warmStart('streamdb', rows),
    tinybase: warmStart('tinybase', rows),
    dexie: warmStart('dexie', rows),
  },
  rows({ cold, state, streamdb, tinybase, dexie }) {
    const ours = streamdb('readyMs')
    return [
      {
        work: 'Warm start to all rows',
        ours,
        against: `Cold start of ${STATE}`,
        theirs: state('readyMs'),
        goal: atMost(0.7),
      },
      {
        work: '… against our own cold start',
        ours,
        against: "StreamDB's cold start",
        theirs: cold('readyMs'),
        goal: atMost(0.7),
      },
      { work: '… against TinyBase', ours, against: 'TinyBase', theirs: tinybase('readyMs'), goal: under(1) },
      { work: '… against Dexie', ours, against: 'Dexie `toArray`', theirs: dexie('readyMs') },
      { work: BUSY_AFTER, ours: streamdb('busyAfterMs') },
    ]
  },
})

export const onDemand = (rows) => ({
  measurements: {
    streamdb: warmStart('streamdb', rows, 'window'),
    dexie: warmStart('dexie', rows),
    indexed: warmStart('dexie', rows, 'window'),
  },
  rows({ streamdb, dexie, indexed }) {
    const ours = streamdb('readyMs')
    const work = 'Warm start to a filtered, ordered first 50, on demand'
    return [
      { work, ours, against: 'Dexie `toArray`', theirs: dexie('readyMs'), goal: atMost(0.5) },
      { work: '… against an index', ours, against: 'Dexie with an index', theirs: indexed('readyMs') },
      { work: BUSY_AFTER, ours: streamdb('busyAfterMs') },
    ]
  },
})
