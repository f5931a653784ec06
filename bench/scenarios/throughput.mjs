import { setTimeout as sleep } from 'node:timers/promises'
import { append } from '../harness/streams.mjs'
import { atMost } from '../harness/table.mjs'
import { WINDOW } from '../page/check.mjs'
import { history } from '../workload.mjs'
import { count } from './measurements.mjs'

const PER_SECOND = 5000
const SECONDS = 30
const TICK_MS = 5

/** Keeps to the timetable however slow the page is: each append holds every event that is due. */
async function produce(url, rows) {
  const total = PER_SECOND * SECONDS
  const updates = [...history({ rows, churn: Math.ceil(total / rows) })].slice(rows, rows + total)
  const start = Date.now()
  updates.forEach(({ value }, index) => (value.modified = start + (index * 1000) / PER_SECOND))
  let offset
  let appends = 0
  for (let sent = 0; sent < total;) {
    const tick = sleep(TICK_MS)
    const due = Math.min(total, Math.floor(((Date.now() - start) * PER_SECOND) / 1000))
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
  return { start, end, offset, newest, appends }
}

export const throughput = (rows) => ({
  measurements: {
    streamdb: {
      id: 'streamdb throughput',
      runs: 3,
      take: ({ streams, browsers }) =>
        streams.temporary({ rows }, (stream) =>
          browsers.firstVisit('streamdb-react', async (tab) => {
            await tab.call('mount', stream)
            await tab.call('waitUntilQuiet')
            await tab.call('recordFrames')
            const sample = await tab.timed(async () => tab.call('summarize', await produce(stream.url, rows)))
            await tab.call('checkStream', stream)
            return sample
          }),
        ),
    },
  },
  rows: ({ streamdb }) => [
    {
      work: `${count(PER_SECOND)} events a second for ${SECONDS} s: lag in the last 5 s`,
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
  ],
})
