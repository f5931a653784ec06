import { timesFaster } from '../harness/table.mjs'

const storeAll = (contestant, rows, { store, readBack }) => ({
  id: `${contestant} store ${rows}`,
  runs: 3,
  async take({ streams, browsers }) {
    const stream = await streams.shared({ rows })
    const [sample] = await browsers.visitInTurn(contestant, [
      (tab) => store(tab, stream),
      async (tab) => {
        await tab.call(readBack, stream)
        await tab.call('checkAll', { rows })
      },
    ])
    return sample
  },
})

export const store = (rows) => ({
  measurements: {
    streamdb: storeAll('streamdb', rows, {
      async store(tab, stream) {
        await tab.call('prepareSnapshot', { rows, offset: stream.offset })
        return tab.measure('storeSnapshot', stream)
      },
      readBack: 'readStored',
    }),
    dexie: storeAll('dexie', rows, { store: (tab) => tab.measure('store', { rows }), readBack: 'warmStart' }),
  },
  rows: ({ streamdb, dexie }) => [
    {
      work: 'Storing all rows',
      ours: streamdb('storedMs'),
      against: 'Dexie `bulkPut`',
      theirs: dexie('storedMs'),
      goal: timesFaster(20),
    },
  ],
})
