// The same work on a small stream, and on one with ten times the rows and the history. The two take turns.
import { join } from 'node:path'
import { median } from '../median.mjs'
import { inFile, openHandler } from './app.mjs'
import { inFolder } from './processes.mjs'

const [ROWS, HISTORY] = [5000, 10_000]
/** What the device has missed: more writes than the handler keeps at hand, on this many rows. */
const [MISSED_WRITES, MISSED_ROWS] = [5000, 100]
const TURNS = 300

async function prepare(file, factor) {
  const handle = await openHandler(inFile(file), ROWS * factor)
  const commit = (n) => handle.mutate('bench', 'raise', `issue-${n}`)
  async function write(count, rows) {
    for (let done = 0; done < count; done += 50) {
      await Promise.all(Array.from({ length: 50 }, (_, n) => commit((done + n) % rows)))
    }
  }
  await write(HISTORY * factor, ROWS * factor)
  const { offset } = await commit(0)
  await write(MISSED_WRITES, MISSED_ROWS)
  async function catchUp() {
    const request = new Request(`http://127.0.0.1/?offset=${offset}&changes=patches`, {
      headers: { 'x-user': 'ann' },
    })
    const events = await (await handle(request)).json()
    if (events.length !== MISSED_ROWS) throw new Error(`The catch-up has ${events.length} events.`)
  }
  return { Commit: () => commit(0), CatchUp: catchUp, close: handle.close }
}

export const scale = () =>
  inFolder(async (dir) => {
    const sizes = {
      small: await prepare(join(dir, 'small.db'), 1),
      large: await prepare(join(dir, 'large.db'), 10),
    }
    const times = {}
    for (let turn = 0; turn < TURNS; turn++) {
      for (const work of ['Commit', 'CatchUp']) {
        for (const [size, stream] of Object.entries(sizes)) {
          const began = performance.now()
          await stream[work]()
          ;(times[size + work] ??= []).push(performance.now() - began)
        }
      }
    }
    await Promise.all(Object.values(sizes).map(({ close }) => close()))
    return Object.fromEntries(Object.entries(times).map(([name, all]) => [name, median(all)]))
  })
