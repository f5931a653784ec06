import { setTimeout as sleep } from 'node:timers/promises'
import { append } from '../harness/streams.mjs'
import { atMost } from '../harness/table.mjs'
import { WINDOW } from '../page/check.mjs'
import { history } from '../workload.mjs'
import { count } from './measurements.mjs'

const SECONDS = 30
const TICK_MS = 5

/** Keeps to the timetable however slow the page is: each append holds every event that is due. */
async function produce(url, rows, perSecond) {
  const total = perSecond * SECONDS
  const updates = [...history({ rows, churn: Math.ceil(total / rows) })].slice(rows, rows + total)
  const start = Date.now()
  updates.forEach(({ value }, index) => (value.modified = start + (index * 1000) / perSecond))
  let offset
  let appends = 0
  for (let sent = 0; sent < total;) {
    const tick = sleep(TICK_MS)
    const due = Math.min(total, Math.floor(((Date.now() - start) * perSecond) / 1000))
    if (due > sent) {
      offset = await append(url, updates.slice(sent, due))
      appends++
    }
    sent = due
    await tick
  }
  const end = start + SECONDS * 1000
  if (Date.now() > end + 1000) throw new Error('The server could not take the events at this rate.')
  const newest = updates.findLast(({ value }) => value.status === WINDOW.status).value.modified
  return { start, end, offset, newest, appends, bytes: JSON.stringify(updates).length }
}

const underTraffic =
  ({ perSecond, lazy }) =>
  (rows) => ({
    measurements: {
      streamdb: {
        id: `streamdb throughput${lazy ? ', lazy' : ''}`,
        runs: 3,
        take: ({ streams, browsers }) =>
          streams.temporary({ rows }, (stream) =>
            browsers.firstVisit('streamdb-react', async (tab) => {
              await tab.call('mount', { ...stream, lazy })
              // The first rows are stored by then.
              await sleep(3000)
              await tab.call('waitUntilQuiet')
              await tab.call('recordFrames')
              const sample = await tab.timed(async () =>
                tab.call('summarize', await produce(stream.url, rows, perSecond)),
              )
              await tab.call('checkStream', stream)
              return sample
            }),
          ),
      },
    },
    rows: ({ streamdb }) => [
      {
        work: `${lazy ? 'Lazy: ' : ''}${count(perSecond)} events a second for ${SECONDS} s: lag in the last 5 s`,
        ours: streamdb('lagLastMs'),
        against: 'The first 5 s',
        theirs: streamdb('lagFirstMs'),
      },
      { work: '… growth of the lag', ours: streamdb('lagGrowthMs'), goal: atMost(17) },
      {
        work: '… most React renders in one frame',
        unit: '',
        ours: streamdb('mostRendersInFrame'),
        goal: atMost(1),
      },
      { work: '… frames a second', unit: '', ours: streamdb('framesPerSecond') },
      { work: '… bytes stored for each byte received', unit: '', ours: streamdb('writtenForEachByte') },
    ],
  })

export const throughput = underTraffic({ perSecond: 5000 })
export const lazyThroughput = underTraffic({ perSecond: 1000, lazy: true })
