// Measurements that several scenarios share. `take` gives one sample: an object of figures.

export const STATE = '`@durable-streams/state`'
export const count = (number) => number.toLocaleString('en-US')
export const scaled = (values, factor) => values.map((value) => value * factor)

export const coldStart = (contestant, workload) => ({
  id: `${contestant} cold start ${JSON.stringify(workload)}`,
  runs: 5,
  async take({ streams, browsers }) {
    const stream = await streams.shared(workload)
    return browsers.firstVisit(contestant, async (tab) => {
      const sample = await tab.measure('coldStart', stream)
      await tab.call('checkAll', workload)
      return sample
    })
  },
})

/** Reads back what an earlier visit stored: `all` the rows, or the `window` of 50. */
export const warmStart = (contestant, rows, read = 'all') => ({
  id: `${contestant} warm start to ${read} of ${rows}`,
  runs: 5,
  async take({ streams, browsers }) {
    const stream = await streams.shared({ rows })
    const isWindow = read === 'window'
    const fill = (tab) =>
      contestant === 'streamdb'
        ? tab.call(isWindow ? 'coldWindow' : 'coldStart', stream)
        : tab.call('store', { rows, indexed: isWindow })
    return browsers.returnVisit(contestant, { store: `${contestant} ${read} ${rows}`, fill }, async (tab) => {
      const sample = await tab.measure(isWindow ? 'warmWindow' : 'warmStart', stream)
      await tab.call(isWindow ? 'checkWindow' : 'checkAll', { rows })
      return sample
    })
  },
})

export const heapAfterLoading = (contestant, rows) => ({
  id: `${contestant} heap of ${rows}`,
  runs: 3,
  async take({ streams, browsers }) {
    const stream = await streams.shared({ rows })
    return browsers.firstVisit(contestant, async (tab) => {
      const before = await tab.heapBytes()
      await tab.call('load', stream)
      await tab.call('waitUntilQuiet')
      const megabytes = ((await tab.heapBytes()) - before) / 1e6
      await tab.call('readAll')
      await tab.call('checkAll', { rows })
      return { megabytes }
    })
  },
})

/** Runs `work` on a page that holds all rows and a live query, then checks both against the stream. */
export function withLiveQuery({ streams, browsers }, contestant, { rows, countWrites }, work) {
  return streams.temporary({ rows }, (stream) =>
    browsers.firstVisit(contestant, async (tab) => {
      await tab.call('load', stream)
      await tab.call('watch', { indexed: true })
      await tab.call('waitUntilQuiet')
      const sample = await work(tab, stream)
      await tab.call('checkStream', { ...stream, rows: countWrites ? rows : undefined })
      return sample
    }),
  )
}

/** The same measurement, of StreamDB 0.1. */
export const onRelease = (measurement) => ({
  ...measurement,
  id: `released ${measurement.id}`,
  take: (tools) => measurement.take({ ...tools, browsers: tools.releasedBrowsers }),
})
