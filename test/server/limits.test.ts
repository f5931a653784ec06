import { beforeAll, expect, test } from 'vitest'
import { call, insert, plain, pushRequest, rowsOn, setUp, startInstance } from './support/world'

const HEAP_MB = 96
const DEADLINE_MS = 10_000

let world, instance
beforeAll(async () => {
  world = await setUp()
  instance = await startInstance({ stream: world.url }, [`--max-old-space-size=${HEAP_MB}`])
})

async function send(init, writes: unknown[] = []) {
  const response = await fetch(
    pushRequest(writes, { url: instance.url, signal: AbortSignal.timeout(DEADLINE_MS), ...init }),
  )
  return [response.status, await response.text()]
}

const withArgs = (text) => `{"writes":[{"id":"a","name":"nothing","args":${text}}]}`
const writes = (list) => JSON.stringify({ writes: list })

test.each([
  ['is empty', '', 400, /not JSON|no body/],
  ['is cut short', '{"writes":[', 400, /not JSON/],
  ['is not UTF-8', new Uint8Array([123, 255, 125]), 400, /UTF-8/],
  ['is null', 'null', 400, /must be \{ writes \}/],
  ['has a write that is null', writes([null]), 400, /write 0 needs an id/],
  ['has a long id', writes([call('nothing', 0, 'x'.repeat(129))]), 400, /needs an id/],
  ['repeats an id', writes([call('nothing', 0, 'a'), call('nothing', 0, 'a')]), 400, /write 1 repeats/],
  ['has a write of neither kind', writes([{ id: 'a', events: {} }]), 400, /name, or events/],
  ['has too many writes', writes(Array.from({ length: 1001 }, () => call('nothing'))), 413, /pushWrites/],
  ['is too deep', withArgs('['.repeat(200) + ']'.repeat(200)), 413, /pushDepth/],
  ['has too many objects', withArgs(`[${'{},'.repeat(200_000)}0]`), 413, /pushObjects/],
  ['is too large', withArgs(`"${'x'.repeat(4 * 1024 * 1024)}"`), 413, /pushBytes/],
])('a push that %s gets a quick answer that says so', async (_, body, status, cause) => {
  expect(await send({ body })).toEqual([status, expect.stringMatching(cause)])
})

test.each([{ 'producer-seq': '-1' }, { 'producer-epoch': '1e9' }, { 'producer-id': '' }])(
  'so does one with %o',
  async (headers) => {
    expect(await send({ headers })).toEqual([
      400,
      expect.stringMatching(new RegExp(Object.keys(headers)[0], 'i')),
    ])
  },
)

test.each([
  ['objects', withArgs(`[${'{},'.repeat(199_000)}0]`)],
  ['numbers', withArgs(`[${'1,'.repeat(2_000_000)}0]`)],
  ['fields', withArgs(`{${Array.from({ length: 300_000 }, (_, index) => `"k${index}":0`)}}`)],
  ['brackets in text', withArgs(JSON.stringify('\\"['.repeat(500_000)))],
])('a push just within the limits, made of %s, fits the heap', async (_, body) => {
  expect((await send({ body }))[0]).toBe(200)
})

test('after all those, the process takes a full push of real writes', async () => {
  const [status] = await send(
    {},
    Array.from({ length: 1000 }, (_, index) => plain(insert(`${index}`))),
  )
  expect([status, Object.keys(await rowsOn(world.stream)).length, await instance.errors()]).toEqual([
    200,
    1000,
    [],
  ])
})

test('writes that would each append a large row are refused together, and applied apart', async () => {
  await world.stream.append(insert('large', { labels: ['x'.repeat(200_000)] }))
  const vote = {
    type: 'issue',
    key: 'large',
    value: {},
    headers: { operation: 'update', edits: [{ path: ['votes'], add: 1 }] },
  }
  const votes = (length) => Array.from({ length }, () => plain(vote))
  expect(await send({}, votes(1000))).toEqual([413, expect.stringContaining('pushBytes')])
  expect((await send({}, votes(10)))[0]).toBe(200)
  expect((await rowsOn(world.stream)).large.votes).toBe(10)
})

test('a write that edits one field over and over is refused by name', async () => {
  const edits = Array.from({ length: 5000 }, (_, at) => ({ path: ['labels'], include: [`${at}`] }))
  const event = { type: 'issue', key: '0', value: {}, headers: { operation: 'update', edits } }
  expect(await send({}, [plain(event)])).toEqual([200, expect.stringContaining('at most 8 times')])
})

test('a burst of refused pushes is spread over appends, and blocks nothing', async () => {
  const { instance, stream } = await setUp()
  const { push } = instance({ allow: () => false })
  const refused = () => Array.from({ length: 1000 }, () => plain(insert('a')))
  await Promise.all(Array.from({ length: 30 }, () => push(refused())))
  const lengths = (await stream.read()).map((event) => JSON.stringify(event).length)
  expect(Math.max(...lengths)).toBeLessThan(400_000)
  expect(await push([call('count', 'next')])).toMatchObject({ status: 200, refused: [] })
})

test('a history that is larger than the heap is folded as it arrives', async () => {
  const { stream, url } = await setUp()
  const large = insert('a', { labels: ['x'.repeat(100_000)] })
  for (let count = 0; count < 10; count++) await stream.append(Array(60).fill(large))
  const small = await startInstance({ stream: url }, [`--max-old-space-size=${HEAP_MB}`])
  const response = await fetch(`${small.url}?offset=snapshot`, { headers: { 'x-user': 'ann' } })
  expect((await response.json()).map(({ key }) => key)).toEqual(['a'])
})

test('a body with no end is cut off, by its size or by time', async () => {
  const { push } = world.instance({ limits: { waitMs: 2000 } })
  const endless = new ReadableStream({ pull: (body) => body.enqueue(new Uint8Array(65_536).fill(32)) })
  expect(await push([], { body: endless })).toMatchObject({
    status: 413,
    text: expect.stringContaining('pushBytes'),
  })
  const impatient = world.instance({ limits: { waitMs: 50 } })
  expect(await impatient.push([], { body: new ReadableStream() })).toMatchObject({ status: 408 })
})
