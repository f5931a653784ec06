import { execFile } from 'node:child_process'
import { join } from 'node:path'
import { promisify } from 'node:util'
import { build } from 'esbuild'
import { beforeAll, describe, expect, test } from 'vitest'
import { entrySources } from '../../scripts/paths.mjs'
import { faults, isCatchUp, isLongPoll, isSse, tempDir } from '../support'
import { isFrom, JSON_TYPE, keysOf, note, setUp, SSE_TYPE } from './harness'

const MB = 1024 * 1024
const HEAP_MB = 192
const TIME_MS = 100_000
const HEADERS = { ...JSON_TYPE, 'stream-up-to-date': 'true' }

const nested = (levels) => '{"n":'.repeat(levels) + 1 + '}'.repeat(levels)
const withField = (id, json) => JSON.stringify(note(id)).replace('"text"', `"field":${json},"text"`)

function* repeated(start, piece, times = Infinity, end = '') {
  const chunk = Buffer.from(piece.repeat(Math.ceil(65_536 / piece.length)))
  yield start
  for (let count = 0; count < times; count++) yield chunk
  yield end
}

describe(`in a process with ${HEAP_MB} MB of heap and ${TIME_MS / 1000} s`, { timeout: 2 * TIME_MS }, () => {
  let client
  beforeAll(async () => {
    client = join(tempDir(), 'client.mjs')
    const entryPoints = [join(import.meta.dirname, 'capped-client.mjs')]
    await build({
      entryPoints,
      outfile: client,
      alias: entrySources,
      bundle: true,
      format: 'esm',
      platform: 'node',
    })
  })
  async function run(url) {
    const args = [`--max-old-space-size=${HEAP_MB}`, client, url]
    return JSON.parse((await promisify(execFile)(process.execPath, args, { timeout: TIME_MS })).stdout)
  }
  async function runOn(body) {
    const { proxy, url, stream } = await setUp()
    const headers = { ...HEADERS, 'stream-next-offset': await stream.tail() }
    proxy.rule(isFrom('-1'), faults.respond(200, { headers, body }))
    return run(url)
  }
  const last = JSON.stringify(note('last'))

  test('a message of 15 MB, and one of 99 levels, are read', async () => {
    const body = `[${JSON.stringify(note('big', 'x'.repeat(15 * MB)))},${withField('deep', nested(99))},${last}]`
    expect(await runOn(body)).toMatchObject({ keys: ['big', 'deep', 'last'], errors: [] })
  })

  test.each([17, 60])('a message of %i MB is reported and skipped', async (size) => {
    const [start, end] = `[${JSON.stringify(note('big', '@'))},${last}]`.split('@')
    expect(await runOn(() => repeated(start, 'x', size * 16, end))).toMatchObject({
      keys: ['last'],
      errors: [{ code: 'invalid-message', message: expect.stringContaining('16 MB') }],
    })
  })

  test.each([101, 200_000])('a message of %i levels is reported and skipped', async (levels) => {
    expect(await runOn(`[${withField('deep', nested(levels))},${last}]`)).toMatchObject({
      keys: ['last'],
      errors: [{ code: 'invalid-message', message: expect.stringContaining('100 levels') }],
    })
  })

  test('a message of 17 MB that comes live is reported and skipped too', async () => {
    const { proxy, url, stream } = await setUp()
    // SSE is slow to answer here, and a long-poll beside it would bring the message by another way.
    proxy.rule(isLongPoll, () => new Promise(() => {}))
    proxy.once(isSse, async (_request, next) => {
      await stream.append(note('big', 'x'.repeat(17 * MB)), note('last'))
      return next()
    })
    expect(await run(url)).toMatchObject({ keys: ['a', 'last'], errors: [{ code: 'invalid-message' }] })
    expect(proxy.requests.filter(isCatchUp)).toHaveLength(2)
  })

  test.each([
    ['events', '[', `${JSON.stringify(note('a'))},`],
    ['tiny messages', '[', '{},'],
    ['one string', '["', 'x'],
  ])('a response of endless %s ends in an error', async (_name, start, piece) => {
    const result = await runOn(() => repeated(start, piece))
    expect(result).toMatchObject({ keys: [], offset: '-1', errors: [{ code: 'too-large' }] })
  })

  test.each([
    ['one line', 'event: data\ndata: ["', 'x'],
    ['tiny messages with no control', '', `event: data\ndata: [${'{},'.repeat(999)}{}]\n\n`],
  ])('endless SSE of %s gives way to long-poll', async (_name, start, piece) => {
    const { proxy, url, stream } = await setUp()
    proxy.rule(isSse, faults.respond(200, { headers: SSE_TYPE, body: () => repeated(start, piece) }))
    proxy.once(
      ({ query }) => query.live === 'long-poll',
      async (_request, next) => (await stream.append(note('last')), next()),
    )
    expect(await run(url)).toMatchObject({ keys: ['a', 'last'], errors: [] })
  })
})

describe('a local write past the limits throws and changes nothing', () => {
  test.each([
    ['size', 'x'.repeat(16 * MB), /16 MB/],
    ['nesting', JSON.parse(nested(101)), /100 levels/],
    ['nesting that would overflow the stack', JSON.parse(nested(100_000)), /100 levels/],
  ])('%s', async (_name, field, message) => {
    const db = await (await setUp()).openLive()
    const { notes } = db.collections
    expect(() => notes.insert({ id: 'b', text: 'b', field })).toThrow(message)
    expect(() => notes.update('a', (draft) => void (draft.field = field))).toThrow(message)
    expect(keysOf(db)).toEqual(['a'])
    expect(db.outbox.size).toBe(0)
  })
})
