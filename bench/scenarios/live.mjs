import { atMost } from '../harness/table.mjs'
import { STATE, withLiveQuery } from './measurements.mjs'

export const liveEvents = (contestant, rows, edits = false) => ({
  id: `${contestant} live events${edits ? ' with edits' : ''}`,
  runs: 3,
  take: (tools) =>
    withLiveQuery(tools, contestant, { rows }, (tab, stream) =>
      tab.measure('liveEvents', { ...stream, edits }),
    ),
})

export const live = (rows) => ({
  measurements: { streamdb: liveEvents('streamdb', rows), state: liveEvents('state', rows) },
  rows: ({ streamdb, state }) => [
    {
      work: 'A live event until a live query shows it',
      ours: streamdb('shownMs'),
      against: STATE,
      theirs: state('shownMs'),
      goal: atMost(1.2),
    },
    {
      work: '… from when its bytes reach the page',
      ours: streamdb('afterArrivalMs'),
      against: STATE,
      theirs: state('afterArrivalMs'),
    },
  ],
})
