import { median } from '../median.mjs'
import { openStreamDB } from '../page/open-streamdb.mjs'
import { sleep, stopwatch } from '../page/timing.mjs'

export { waitUntilQuiet } from '../page/timing.mjs'

/** As a person writes: one write at a time, with a pause in which the last one's storing ends. */
const PAUSE_MS = 20

export async function timeEchoes({ warmUp, writes, ...source }) {
  const db = openStreamDB(source)
  await db.preload()
  const [{ id, priority }] = db.collections.issues.toArray
  const raise = () => db.write((tx) => tx.issues.update(id, (issue) => void issue.priority++)).confirmed
  const waits = []
  for (let done = 0; done < warmUp + writes; done++) {
    waits.push(await stopwatch(raise))
    await sleep(PAUSE_MS)
  }
  if (db.collections.issues.get(id).priority !== priority + warmUp + writes) {
    throw new Error('The writes were not each applied once.')
  }
  return { echoMs: median(waits.slice(warmUp)) }
}
