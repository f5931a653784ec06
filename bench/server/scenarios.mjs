import { atMost } from '../harness/table.mjs'
import { coldStart, count, STATE } from '../scenarios/measurements.mjs'
import { startHandler, withHandlers } from './handlers.mjs'

const WRITERS = 50
const SMALL_STREAM = { rows: 1000 }
const UPDATES = 50
const DIRECT = 'Appending directly'

const atLeast = (limit) => ({ describe: (unit) => `≥ ${limit} ${unit}`, holds: (value) => value >= limit })

/** The same measurement with no handler, and through this many instances. */
const through = (instances, name, measure) => ({
  id: `streamdb ${name}, ${instances} handlers`,
  runs: 3,
  take: (tools) =>
    tools.streams.temporary(SMALL_STREAM, ({ url }) =>
      withHandlers(instances, url, (sourceOf) => measure(sourceOf, tools)),
    ),
})

// Imported late, because it loads the package, which is not built when the options are read.
const inNode = (load) => async (sourceOf) => (await import('./clients.mjs')).writeAtOnce(sourceOf, load)

export function serverWrites() {
  const measure = inNode({ count: WRITERS, warmUp: 5, writes: 15 })
  const [direct, one, two] = [0, 1, 2].map((instances) => through(instances, `${WRITERS} writers`, measure))
  const row = (work, ours, against, theirs) => ({
    work,
    unit: 'writes/s',
    ours,
    against,
    theirs,
    goal: atLeast(0.5),
  })
  return {
    measurements: { direct, one, two },
    rows: ({ direct, one, two }) => [
      row(
        `${WRITERS} clients write at once through one handler`,
        one('perSecond'),
        DIRECT,
        direct('perSecond'),
      ),
      row('… through two instances', two('perSecond'), 'One instance', one('perSecond')),
    ],
  }
}

export function serverEcho() {
  const load = { warmUp: 100, writes: 100 }
  const inPage = (sourceOf, { browsers }) =>
    browsers.firstVisit('streamdb-server', (tab) => tab.measure('timeEchoes', { ...sourceOf(0), ...load }))
  const bare = inNode({ count: 1, warmUp: 500, writes: 300 })
  return {
    measurements: {
      page: through(1, 'echo in a page', inPage),
      pageDirect: through(0, 'echo in a page', inPage),
      node: through(1, 'echo in Node', bare),
      nodeDirect: through(0, 'echo in Node', bare),
    },
    rows: ({ page, pageDirect, node, nodeDirect }) => [
      {
        work: 'A write until its echo, through the handler',
        ours: page('echoMs'),
        against: DIRECT,
        theirs: pageDirect('echoMs'),
        goal: atMost(2),
      },
      {
        work: '… in Node, with no storage',
        ours: node('echoMs'),
        against: DIRECT,
        theirs: nodeDirect('echoMs'),
        goal: atMost(2),
      },
    ],
  }
}

export function serverCold(mainRows) {
  const rows = Math.round(mainRows / 5)
  const workload = { rows, churn: UPDATES }
  const snapshot = {
    id: `streamdb cold start from a handler ${JSON.stringify(workload)}`,
    runs: 3,
    async take({ streams, browsers }) {
      const handler = await startHandler((await streams.shared(workload)).url)
      const visit = async (tab) => {
        const sample = await tab.measure('coldStart', {
          url: `${handler.origin}/user`,
          options: { server: true },
        })
        await tab.call('checkAll', workload)
        return sample
      }
      return browsers.firstVisit('streamdb', visit).finally(handler.stop)
    },
  }
  return {
    measurements: {
      snapshot,
      state: { ...coldStart('state', workload), runs: 3 },
      fresh: coldStart('streamdb', { rows }),
    },
    rows: ({ snapshot, state, fresh }) => [
      {
        work: `Cold start from a handler, ${count(rows)} rows with ${UPDATES} updates each`,
        ours: snapshot('readyMs'),
        against: STATE,
        theirs: state('readyMs'),
        goal: atMost(0.1),
      },
      {
        work: '… against no updates',
        ours: snapshot('readyMs'),
        against: 'StreamDB on a stream of only the rows',
        theirs: fresh('readyMs'),
        goal: atMost(1.3),
      },
    ],
  }
}
