// `npm run bench:text -- [folder of traces] [--only a,b] [--server handler|plain] [--no-build]`
import { readdirSync, readFileSync } from 'node:fs'
import { join } from 'node:path'
import { setImmediate, setTimeout } from 'node:timers/promises'
import { parseArgs } from 'node:util'
import { gunzipSync } from 'node:zlib'
import * as Y from 'yjs'
import { runCleanups } from '../../test/support/cleanup.mjs'
import { until } from '../../test/support/wait.mjs'
import { buildLibrary } from '../harness/prepare.mjs'
import { median } from '../median.mjs'
import { replay } from './traces.mjs'

const options = { only: { type: 'string' }, server: { type: 'string' }, 'no-build': { type: 'boolean' } }
const { values, positionals } = parseArgs({ options, allowPositionals: true })
if (!values['no-build']) buildLibrary()
const { SERVERS, startWorld } = await import('./world.mjs')

const LARGE = 'All work and no play makes a dull page. '.repeat(2500)
const RUNS = 9
const print = (...cells) => console.log(`| ${cells.join(' | ')} |`)
const isWanted = (name) => !values.only || values.only.split(',').includes(name)
const sizeOf = (text) => (text ? '100 kB' : 'empty')

async function timed(work) {
  const start = performance.now()
  await work()
  return performance.now() - start
}

/** The first keystroke, which starts the document, is not counted. The rest after the last one is not either. */
async function steadyTyping(server, text, perSecond) {
  const keystrokes = 100
  const { open } = await startWorld(server, text)
  const [typist, reader] = [await open(), await open()]
  const at = text.length / 2
  typist.text.insert(at, '.')
  await until(() => reader.db.collections.pages.get('page').text !== text)
  await typist.db.sync()
  for (const { bytes } of [typist, reader]) Object.assign(bytes, { up: 0, down: 0 })
  for (let count = 0; count < keystrokes; count++) {
    typist.text.insert(at + 1 + count, 'x')
    await setTimeout(1000 / perSecond)
  }
  await until(() => reader.text.length === typist.text.length)
  const figures = [typist.bytes.up, typist.bytes.down, reader.bytes.down].map((all) =>
    Math.round(all / keystrokes),
  )
  const what = `Bytes a keystroke up, back and to a reader; ${sizeOf(text)}, ${perSecond} a second`
  print(server, what, figures.join(', '))
}

/** The CPU time of both devices and the server, for keystrokes in bursts of ten. */
async function keystrokeCost(server) {
  const sides = []
  for (const text of ['', LARGE]) {
    const { open } = await startWorld(server, text)
    sides.push({ typist: await open(), reader: await open(), at: text.length / 2, samples: [] })
  }
  for (let run = 0; run < 3 * RUNS; run++) {
    for (const side of sides) {
      const start = process.cpuUsage()
      for (let count = 1; count <= 50; count++) {
        side.typist.text.insert(side.at++, 'x')
        await (count % 10 ? setImmediate() : side.typist.db.flush())
      }
      const { user, system } = process.cpuUsage(start)
      side.samples.push((user + system) / 50 / 1000)
    }
  }
  const [empty, large] = sides.map(({ samples }) => median(samples))
  print(
    server,
    'A keystroke in 100 kB, against an empty document',
    `${(large / empty).toFixed(2)} × ${empty.toFixed(2)} ms`,
  )
}

async function trace(server, name, recording) {
  const { url, open } = await startWorld(server)
  const devices = [await open(), await open()]
  await replay(recording, devices)
  await until(() => devices.every(({ db }) => db.collections.pages.get('page').text === recording.endContent))
  await Promise.all(devices.map(({ db }) => db.flush().then(db.close)))
  const state = Y.encodeStateAsUpdate(devices[0].doc)
  const samples = { open: [], apply: [], trip: [] }
  let fresh
  for (let run = 0; run < RUNS; run++) {
    samples.apply.push(await timed(() => Y.applyUpdate(new Y.Doc(), state)))
    samples.trip.push(await timed(async () => (await fetch(`${url}?offset=now`)).text()))
    samples.open.push(await timed(async () => (fresh = await open())))
    await fresh.db.close()
  }
  if ([...devices, fresh].some(({ text }) => text.toString() !== recording.endContent))
    throw new Error(`${name} did not end with its endContent.`)
  const [opening, apply, trip] = Object.values(samples).map(median)
  print(
    server,
    `${name}: a new device downloads`,
    `${(fresh.bytes.down / state.length).toFixed(2)} × ${state.length} bytes`,
  )
  print(
    server,
    `${name}: it opens in, less a round trip`,
    `${((opening - trip) / apply).toFixed(2)} × ${apply.toFixed(1)} ms`,
  )
}

print('Server', 'Measure', 'Result')
print('-', '-', '-')
for (const server of SERVERS.filter((name) => name.startsWith(values.server ?? ''))) {
  if (isWanted('bytes'))
    await Promise.all(['', LARGE].flatMap((text) => [5, 10].map((rate) => steadyTyping(server, text, rate))))
  await runCleanups()
  if (isWanted('keystroke')) await keystrokeCost(server)
  await runCleanups()
  for (const file of positionals
    .flatMap((folder) => readdirSync(folder))
    .filter((file) => file.endsWith('.json.gz'))) {
    const name = file.replace('.json.gz', '')
    if (isWanted(name))
      await trace(server, name, JSON.parse(gunzipSync(readFileSync(join(positionals[0], file)))))
    await runCleanups()
  }
}
