import fc from 'fast-check'
import { beforeAll, expect, test } from 'vitest'
import { startServer } from '../support/server.mjs'
import { countAt, ModelServer } from './world/model-server.mjs'

const HEADERS = [
  'stream-up-to-date',
  'producer-epoch',
  'producer-seq',
  'producer-expected-seq',
  'stream-closed',
]

let server
beforeAll(async () => {
  server = await startServer({ longPollTimeout: 30 })
})

/** Gives the same requests to a real stream and to the model. Offsets are compared by the append they follow. */
async function startPair() {
  const stream = server.stream()
  const offsets = [await stream.create()]
  const model = new ModelServer()
  const statuses = new Set()
  const realOffset = (count) => (count ? offsets[count] : '-1')

  async function expectSame(response, reply) {
    const offset = response.headers.get('stream-next-offset')
    if (offset && !offsets.includes(offset)) offsets.push(offset)
    const text = await response.text()
    const toBody = (body) => (response.ok && body ? JSON.parse(body) : body)
    const modelOffset = reply.headers['stream-next-offset']
    expect({
      status: reply.status,
      headers: HEADERS.map((name) => reply.headers[name] ?? null),
      count: modelOffset ? countAt(modelOffset) : -1,
      body: toBody(reply.body),
    }).toEqual({
      status: response.status,
      headers: HEADERS.map((name) => response.headers.get(name)),
      count: offsets.indexOf(offset),
      body: toBody(text),
    })
    statuses.add(response.status)
  }

  return {
    model,
    statuses,
    async post({ id, epoch, seq, events }) {
      const producer = { 'producer-id': id, 'producer-epoch': `${epoch}`, 'producer-seq': `${seq}` }
      const headers = { 'content-type': 'application/json', ...producer }
      const response = await fetch(stream.url, { method: 'POST', headers, body: JSON.stringify(events) })
      await expectSame(response, model.post({ id, epoch, seq }, events))
    },
    async postInOrder({ from }) {
      const headers = { 'content-type': 'application/json', 'stream-seq': `${from}` }
      const response = await fetch(stream.url, { method: 'POST', headers, body: '[{}]' })
      await expectSame(response, model.postInOrder(`${from}`, [{}]))
    },
    async read({ from }) {
      const count = from % offsets.length
      await expectSame(
        await fetch(`${stream.url}?offset=${realOffset(count)}`),
        model.read(model.offsetAt(count)),
      )
    },
    async tail() {
      await expectSame(await fetch(`${stream.url}?offset=now`), model.read('now'))
    },
    async close() {
      await fetch(stream.url, { method: 'POST', headers: { 'stream-closed': 'true' } })
      model.close()
    },
    async delete() {
      await fetch(stream.url, { method: 'DELETE' })
      model.delete()
    },
    async poll({ from }) {
      const count = from % offsets.length
      const response = await fetch(`${stream.url}?offset=${offsets[count]}&live=long-poll`)
      await expectSame(
        response,
        count === model.appends.length ? model.emptyPoll(model.tail) : model.read(model.offsetAt(count)),
      )
    },
    async sse({ from }) {
      const count = from % offsets.length
      const response = await fetch(`${stream.url}?offset=${realOffset(count)}&live=sse`)
      let text = ''
      for await (const piece of response.body.pipeThrough(new TextDecoderStream())) {
        if (/"(upToDate|streamClosed)":true.*\n\n$/.test((text += piece))) break
      }
      const { data, control } = model.eventsFrom(model.offsetAt(count))
      expect(summarize(data + control, countAt)).toEqual(summarize(text, (offset) => offsets.indexOf(offset)))
    },
  }
}

/** The messages in some SSE text, and where its last event, a control, leaves the reader. */
function summarize(text, toCount) {
  const events = [...text.matchAll(/event: (\w+)\ndata: ?(.*)\n\n/g)].map(([, name, data]) => [
    name,
    JSON.parse(data),
  ])
  const [last, { streamNextOffset, upToDate, streamClosed }] = events.at(-1)
  const messages = events.flatMap(([name, data]) => (name === 'data' ? data : []))
  return { messages, last, count: toCount(streamNextOffset), upToDate, streamClosed }
}

const post = fc.record({
  call: fc.constant('post'),
  id: fc.constantFrom('one', 'two'),
  epoch: fc.nat(2),
  seq: fc.constantFrom(0, 0, 1, 1, 2),
  events: fc.array(fc.record({ key: fc.constantFrom('a', 'é') }, { noNullPrototype: true }), {
    minLength: 1,
    maxLength: 3,
  }),
})
const read = fc.record({
  call: fc.constantFrom('read', 'poll', 'sse', 'tail', 'postInOrder'),
  from: fc.nat(9),
})

test('the model answers appends, reads, long-polls and SSE as the real server does', async () => {
  const seen = new Set()
  const calls = fc.array(fc.oneof(post, post, read), { minLength: 20, maxLength: 30 })
  const answersAlike = fc.asyncProperty(calls, async (requests) => {
    const pair = await startPair()
    const [late] = requests.filter(({ call }) => call === 'post')
    const ending = [
      { call: 'close' },
      ...requests.slice(0, 6),
      { call: 'delete' },
      { call: 'tail' },
      late ?? { call: 'tail' },
    ]
    for (const request of [...requests, ...ending]) await pair[request.call](request)
    for (const status of pair.statuses) seen.add(status)
  })
  await fc.assert(answersAlike, { seed: 1, numRuns: 10 })
  expect([...seen].sort()).toEqual([200, 204, 400, 403, 404, 409])
})
