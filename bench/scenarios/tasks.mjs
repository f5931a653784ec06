import { longestTasks } from '../harness/long-tasks.mjs'
import { atMost } from '../harness/table.mjs'
import { sendUpdates } from './live-updates.mjs'

const PHASES = {
  cold: 'a cold start',
  live: 'live updates and compaction',
  warm: 'a warm start',
  onDemand: 'a warm start on demand',
}
const EVENTS_PER_APPEND = 500

async function tracePhases({ browsers }, stream, rows) {
  const workload = { rows, churn: 2 }
  const sample = {}
  async function trace(phase, tab, work) {
    const { ownMs, tanstackMs, ownFunctions } = await longestTasks(tab, async () => {
      await work()
      await tab.call('waitUntilQuiet')
    })
    Object.assign(sample, {
      [`${phase}Ms`]: ownMs,
      [`${phase}TanStackMs`]: tanstackMs,
      [`${phase}In`]: ownFunctions,
    })
  }

  await browsers.visitInTurn('streamdb', [
    async (tab) => {
      await trace('cold', tab, () => tab.call('load', stream))
      await trace('live', tab, async () => {
        await sendUpdates(tab, stream, workload, EVENTS_PER_APPEND)
        await tab.call('waitUntilQuiet')
        await tab.call('close')
      })
      // With no compaction the store would hold every row three times over.
      if ((await tab.call('storedBytes')) >= 3 * (await tab.call('liveRowBytes', workload))) {
        throw new Error('The store was not compacted during the trace.')
      }
    },
    async (tab) => {
      await trace('warm', tab, () => tab.call('load', stream))
      await tab.call('readAll')
      await tab.call('checkAll', workload)
    },
    async (tab) => {
      await trace('onDemand', tab, () => tab.call('warmWindow', stream))
      await tab.call('checkWindow', workload)
    },
  ])
  return sample
}

export const tasks = (rows) => ({
  measurements: {
    streamdb: {
      id: 'streamdb longest tasks',
      runs: 3,
      take: (tools) => tools.streams.temporary({ rows }, (stream) => tracePhases(tools, stream, rows)),
    },
  },
  rows: ({ streamdb }) =>
    Object.entries(PHASES).flatMap(([phase, during]) => [
      { work: `Longest task of our own code in ${during}`, ours: streamdb(`${phase}Ms`), goal: atMost(50) },
      { work: '… longest of TanStack DB', ours: streamdb(`${phase}TanStackMs`) },
    ]),
})
