import { atMost } from '../harness/table.mjs'
import { sendUpdates } from './live-updates.mjs'
import { heapAfterLoading, STATE } from './measurements.mjs'

const APPENDS = 200

export const heap = (rows) => ({
  measurements: { streamdb: heapAfterLoading('streamdb', rows), state: heapAfterLoading('state', rows) },
  rows: ({ streamdb, state }) => [
    {
      work: 'Heap after loading',
      unit: 'MB',
      ours: streamdb('megabytes'),
      against: STATE,
      theirs: state('megabytes'),
      goal: atMost(1.3),
    },
  ],
})

async function storeAfterUpdates({ browsers }, stream, rows) {
  const workload = { rows, churn: 10 }
  const [sample] = await browsers.visitInTurn('streamdb', [
    async (tab) => {
      await tab.call('load', stream)
      await tab.timed(() => sendUpdates(tab, stream, workload, Math.ceil((rows * workload.churn) / APPENDS)))
      await tab.call('close')
      return {
        storedMegabytes: (await tab.call('storedBytes')) / 1e6,
        liveMegabytes: (await tab.call('liveRowBytes', workload)) / 1e6,
      }
    },
    async (tab) => {
      await tab.call('readStored', stream)
      await tab.call('checkAll', workload)
    },
  ])
  return sample
}

export const bytes = (rows) => ({
  measurements: {
    streamdb: {
      id: 'streamdb bytes stored',
      runs: 1,
      take: (tools) => tools.streams.temporary({ rows }, (stream) => storeAfterUpdates(tools, stream, rows)),
    },
  },
  rows: ({ streamdb }) => [
    {
      work: 'Bytes stored after 10 updates of each row',
      unit: 'MB',
      ours: streamdb('storedMegabytes'),
      against: "The live rows' JSON",
      theirs: streamdb('liveMegabytes'),
      goal: atMost(2.5),
    },
  ],
})
