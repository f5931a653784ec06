import fc from 'fast-check'
import { describe, expect, test } from 'vitest'
import { createStreamDB } from 'streamdb'
import { JSON_TYPE, SSE_TYPE, state } from './harness'

// A failure prints its seed. SEED=<n> replays it, or explores another.
const SETTINGS = { seed: Number(process.env.SEED ?? 20_261_221), numRuns: Number(process.env.RUNS ?? 150) }
const encode = (text) => new TextEncoder().encode(text)

const TRICKY = [
  '},{"',
  '},{"type":',
  '"',
  '\\',
  '\\"',
  ']',
  '[',
  ',',
  '}',
  '\r\n',
  '\n\n',
  'data: ',
  'é',
  '日本',
  '🎉',
  '\ufeff',
]
const text = fc.oneof(
  fc.array(fc.constantFrom(...TRICKY), { maxLength: 5 }).map((parts) => parts.join('')),
  fc.string({ maxLength: 8 }),
)
const { value } = fc.letrec((tie) => ({
  value: fc.oneof(
    { maxDepth: 3 },
    text,
    fc.constantFrom(null, true, 0, -1.5, 1e21),
    fc.array(tie('object'), { maxLength: 3 }),
    tie('object'),
  ),
  object: fc.dictionary(text, tie('value'), { maxKeys: 3 }),
}))
/** A list inside it has the same text between its items as the response has between its messages. */
const nesting = (name) =>
  fc.array(value, { maxLength: 3 }).map((items) => ({ [name]: items.map((item) => ({ [name]: item })) }))
const message = fc.oneof(value, fc.record({ key: text, value }), nesting('type'), nesting('key'))
const messages = fc.array(message, { maxLength: 6 })
const indent = fc.constantFrom('', '', '', ' ', '\t')
const mark = fc.constantFrom('', '', '\ufeff')
const sizes = fc.array(fc.oneof(fc.constant(1), fc.integer({ min: 1, max: 200 })), { minLength: 1 })
const damage = fc.record({
  at: fc.nat(),
  remove: fc.constantFrom(0, 1, 1, 5, Infinity),
  insert: fc.array(fc.oneof(fc.constantFrom(...encode('[]{}",:\\ \n')), fc.nat(255)), { maxLength: 2 }),
})

function damaged(bytes, { at, remove, insert }) {
  const start = at % bytes.length
  return Uint8Array.from([...bytes.subarray(0, start), ...insert, ...bytes.subarray(start + remove)])
}

function inPieces(bytes, sizes) {
  return new ReadableStream({
    start(controller) {
      for (let start = 0, turn = 0; start < bytes.length; turn++) {
        controller.enqueue(bytes.subarray(start, (start += sizes[turn % sizes.length])))
      }
      controller.close()
    },
  })
}

/** Gives a database these replies, and tells what it had made of them when it next asked or failed. */
async function read(replies) {
  let finish
  const done = new Promise((resolve) => (finish = resolve))
  const seen = []
  let error
  const db = createStreamDB({
    state,
    streamOptions: {
      url: 'http://stream.invalid/s',
      fetch: async () => replies.shift() ?? (finish(), new Promise(() => {})),
    },
    decode: (message) => void seen.push(message),
    onError: (reported) => ((error = reported), finish()),
  })
  db.subscribeStatus(() => {})
  await done
  const { offset } = db
  await db.close()
  return { seen, offset, code: error?.code }
}

const page = (body, offset) =>
  new Response(body, { headers: { ...JSON_TYPE, 'stream-next-offset': offset, 'stream-up-to-date': 'true' } })

describe('a JSON array', () => {
  const body = fc
    .tuple(mark, messages, indent)
    .map(([start, list, gap]) => encode(start + JSON.stringify(list, null, gap) + gap))

  function expected(bytes) {
    try {
      const seen = JSON.parse(new TextDecoder('utf-8', { fatal: true }).decode(bytes))
      if (Array.isArray(seen)) return { seen, offset: '1', code: undefined }
    } catch {
      // Not JSON, so the reader must refuse it too.
    }
    return { seen: [], offset: '-1', code: 'bad-response' }
  }
  const agrees = async (bytes, sizes) => {
    expect(await read([page(inPieces(bytes, sizes), '1')])).toEqual(expected(bytes))
  }

  test('in any split gives what JSON.parse gives', () =>
    fc.assert(fc.asyncProperty(body, sizes, agrees), SETTINGS))

  test('with any damage gives what JSON.parse gives, or an error and no new offset', () =>
    fc.assert(
      fc.asyncProperty(body, damage, sizes, (bytes, harm, sizes) => agrees(damaged(bytes, harm), sizes)),
      SETTINGS,
    ))
})

describe('SSE', () => {
  const noise = fc.constantFrom('', '', ': ping\n\n', ':\n', 'id: 4\n', 'event: ping\ndata: [\n\n')
  const style = fc.record({
    mark,
    indent,
    noise,
    space: fc.constantFrom('', ' '),
    end: fc.constantFrom('\n', '\r\n', '\r'),
  })
  const batches = fc.array(
    fc.array(
      messages.filter((list) => list.length),
      { minLength: 1, maxLength: 2 },
    ),
    { minLength: 1, maxLength: 3 },
  )

  /** The bytes, and for each batch how many of them make it whole. */
  function frame(batches, { mark, indent, noise, space, end }) {
    const event = (name, data) => {
      const lines = JSON.stringify(data, null, indent)
        .split('\n')
        .map((line) => `data:${space}${line}\n`)
      return `${noise}event:${space}${name}\n${lines.join('')}\n`.replaceAll('\n', end)
    }
    let text = mark
    const ends = batches.map((events, index) => {
      text += events.map((list) => event('data', list)).join('')
      text += event('control', { streamNextOffset: String(index + 1) })
      return encode(text).length - (end.length - 1)
    })
    return { bytes: encode(text), ends }
  }
  const listen = (bytes, sizes) =>
    read([page('[]', '0'), new Response(inPieces(bytes, sizes), { headers: SSE_TYPE })])
  const upTo = (batches, count) => ({
    seen: JSON.parse(JSON.stringify(batches.slice(0, count).flat(2))),
    offset: String(count),
  })

  test('in any split and any style gives what JSON.parse gives', () =>
    fc.assert(
      fc.asyncProperty(batches, style, sizes, async (batches, style, sizes) => {
        expect(await listen(frame(batches, style).bytes, sizes)).toEqual(upTo(batches, batches.length))
      }),
      SETTINGS,
    ))

  test('cut at any byte gives exactly its whole batches', () =>
    fc.assert(
      fc.asyncProperty(batches, style, sizes, fc.nat(), async (batches, style, sizes, at) => {
        const { bytes, ends } = frame(batches, style)
        const length = at % bytes.length
        const { seen, offset } = await listen(bytes.subarray(0, length), sizes)
        expect({ seen, offset }).toEqual(upTo(batches, ends.filter((end) => end <= length).length))
      }),
      SETTINGS,
    ))

  test('with any damage never moves the offset past a batch that it did not read', () =>
    fc.assert(
      fc.asyncProperty(style, damage, sizes, async (style, harm, sizes) => {
        // SSE has no checksum: damage that leaves other valid messages cannot be told from them.
        const { bytes } = frame([[[false]]], style)
        const { seen, offset } = await listen(damaged(bytes, harm), sizes)
        expect(seen).toEqual(offset === '0' ? [] : [false])
      }),
      SETTINGS,
    ))
})
