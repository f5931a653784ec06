import { describe, expect, test } from 'vitest'
import { faults, isAppend, isRead, until } from '../support'
import { call, rowsOn, setUp, timesApplied, upstreamOf } from './support/world'

const carriesWrites = (request) => isAppend(request) && request.body.includes('"count"')
const withSeq = (change) => (request, next) => {
  const { 'stream-seq': seq, ...headers } = request.headers
  return next({ ...request, headers: { ...headers, ...change(seq, request) } })
}

describe('a push that comes again', () => {
  test('gets the same answer from any instance, and is not run', async () => {
    const { instance, stream } = await setUp()
    const writes = [call('count', 'n'), call('close', { id: 'a' })]
    const first = await instance().push(writes, { id: 'p' })
    expect(first).toMatchObject({
      duplicate: false,
      applied: [writes[0].id],
      refused: [[writes[1].id, 'Only its author may.']],
    })
    const { headers: _, ...answer } = first
    expect(await instance().push(writes, { id: 'p' })).toMatchObject(answer)
    expect(await stream.tail()).toBe(upstreamOf(first.offset))
  })

  test('is applied once when its copies arrive together at several instances', async () => {
    const { instance, stream } = await setUp()
    const writes = [call('count', 'n')]
    const copies = [instance(), instance(), instance()].flatMap(({ push }) =>
      [1, 2, 3].map(() => push(writes, { id: 'p' })),
    )
    for (const reply of await Promise.all(copies)) expect(reply.applied).toEqual([writes[0].id])
    expect(await timesApplied(stream, 'n')).toBe(1)
  })

  test('after later ones, or under an old epoch, changes nothing', async () => {
    const { instance, stream } = await setUp()
    const { push } = instance()
    const old = [call('count', 'old')]
    await push(old, { id: 'p' })
    await push([call('nothing')], { id: 'p', seq: 1 })
    expect(await push(old, { id: 'p' })).toMatchObject({ duplicate: true, lastSeq: 1 })
    await push([call('nothing')], { id: 'p', epoch: 3 })
    const late = await push(old, { id: 'p', seq: 2 })
    expect([late.status, late.headers.get('producer-epoch')]).toEqual([403, '3'])
    const gap = await push(old, { id: 'p', epoch: 3, seq: 5 })
    expect([gap.status, gap.headers.get('producer-expected-seq')]).toEqual([409, '1'])
    expect(await timesApplied(stream, 'old')).toBe(1)
  })

  test('with other writes under its slot is told so, and one that was split is not applied twice', async () => {
    const { instance, stream } = await setUp()
    const { push } = instance()
    const [a, b, c] = ['a', 'b', 'c'].map((id) => call('count', id))
    await push([a, b], { id: 'p' })
    expect(await push([a, c], { id: 'p' })).toMatchObject({ duplicate: true, applied: [a.id, b.id] })
    expect(await push([b, c], { id: 'p', seq: 1 })).toMatchObject({ duplicate: false, applied: [b.id, c.id] })
    expect(Object.values(await rowsOn(stream, 'counter')).map(({ last }) => last)).toEqual([1, 1, 1])
  })

  test('stays refused, while a retry under the next slot runs again', async () => {
    const { instance } = await setUp()
    const { push } = instance()
    const close = call('close', { id: 'a' })
    await push([close], { id: 'p' })
    await push([call('open', { id: 'a', title: 'A' })])
    expect((await push([close], { id: 'p' })).applied).toEqual([])
    expect((await push([close], { id: 'p', seq: 1 })).applied).toEqual([close.id])
  })

  test('is not applied after its producer has been forgotten, and other users are not forgotten', async () => {
    const { instance, stream } = await setUp()
    const { push } = instance()
    const [anns, bobs] = [[call('count', 'ann')], [call('count', 'bob')]]
    await push(anns, { id: 'p' })
    await push(bobs, { id: 'p', user: 'bob' })
    await Promise.all(Array.from({ length: 1000 }, () => push([call('nothing')])))
    const restarted = instance()
    const replay = await restarted.push(anns, { id: 'p' })
    expect([replay.status, replay.headers.get('producer-epoch')]).toEqual([403, '1'])
    expect((await restarted.push([call('count', 'new')], { epoch: 1 })).status).toBe(200)
    expect((await restarted.push(bobs, { id: 'p', user: 'bob' })).applied).toEqual([bobs[0].id])
    expect(Object.values(await rowsOn(stream, 'counter')).map(({ last }) => last)).toEqual([1, 1, 1])
  })
})

test('one user’s slots and ids say nothing of another’s', async () => {
  const { instance, stream } = await setUp()
  const { push } = instance()
  await push([call('count', 'mallory', 'same')], { id: 'p', user: 'mallory' })
  await push([call('nothing')], { id: 'p', epoch: 99, user: 'mallory' })
  expect(await push([call('count', 'ann', 'same')], { id: 'p' })).toMatchObject({
    duplicate: false,
    applied: ['same'],
  })
  expect(await timesApplied(stream, 'ann')).toBe(1)
  expect(JSON.stringify((await stream.read()).map(({ headers }) => headers))).not.toContain('mallory')
})

describe.each([
  ['a push', ({ push }) => push([call('count', 'n')]).then(({ status }) => expect(status).toBe(200))],
  ['a job', ({ handle }, url) => handle.mutate(url, 'count', 'n')],
])('%s is applied once', (_, write) => {
  test('when the reply to its append is lost', async () => {
    const { instance, stream, upstream, url } = await setUp()
    const lost = upstream.once(carriesWrites, faults.dropReply())
    await write(instance(), url)
    expect([lost.hits, await timesApplied(stream, 'n')]).toEqual([1, 1])
  })

  test('when an append that was given up arrives after the next', async () => {
    const { instance, stream, upstream, url } = await setUp()
    upstream.once(carriesWrites, faults.reset())
    await write(instance(), url)
    const { body, headers } = upstream.requests.find(carriesWrites)
    const late = await fetch(stream.url, {
      method: 'POST',
      body,
      headers: { 'content-type': 'application/json', 'stream-seq': headers['stream-seq'] },
    })
    expect([late.status, await timesApplied(stream, 'n')]).toEqual([409, 1])
  })

  test('on the newest rows, when another instance appends first', async () => {
    const { instance, stream, upstream, url } = await setUp()
    const hold = faults.hold()
    upstream.once(carriesWrites, hold)
    const slow = write(instance(), url)
    await until(() => hold.held.length)
    // An append without the header must not let both pass.
    await stream.append({ type: 'other', key: 'x', value: {}, headers: { operation: 'insert' } })
    await write(instance(), url)
    hold.release()
    await slow
    expect(await timesApplied(stream, 'n')).toBe(2)
  })
})

test('an instance that has read half an append does not write over it', async () => {
  const { instance, stream, upstream } = await setUp()
  const { push } = instance()
  await push([call('count', 'n')])
  const between = await stream.tail()
  const [event] = (await stream.read()).filter(({ type }) => type === 'counter')
  await push([call('count', 'n')])
  const headers = { 'stream-next-offset': between, 'stream-up-to-date': 'true' }
  const half = (await stream.read()).slice(0, -(await stream.read(between)).length - 1)
  expect(half.at(-1)).toEqual(event)
  upstream.once(isRead, faults.respond(200, { headers, body: JSON.stringify(half) }))
  await instance().push([call('count', 'n')])
  expect(await timesApplied(stream, 'n')).toBe(3)
})

describe('a stream server that does not order appends', () => {
  test('is found out before the first write, and said to be', async () => {
    const { instance, stream, upstream, errors } = await setUp()
    upstream.rule(
      isAppend,
      withSeq(() => ({})),
    )
    const { push } = instance()
    for (let tries = 0; tries < 3; tries++) {
      expect(await push([call('count', 'n')])).toMatchObject({
        status: 503,
        text: expect.stringContaining('Stream-Seq'),
      })
    }
    expect(errors[0]).toMatchObject({
      code: 'unordered-stream',
      message: expect.stringContaining('Stream-Seq'),
    })
    expect(await timesApplied(stream, 'n')).toBe(0)
    expect(upstream.requests.filter(isAppend)).toHaveLength(2)
  })

  test('is found out by its commits, where it orders each writer apart', async () => {
    const { instance, upstream, errors } = await setUp()
    const lastSeqs = {}
    upstream.rule(isAppend, (request, next) => {
      const { 'x-writer': writer, 'stream-seq': seq } = request.headers
      if (seq <= lastSeqs[writer]) return faults.respond(409)(request)
      lastSeqs[writer] = seq
      return withSeq(() => ({}))(request, next)
    })
    const [one, two] = ['one', 'two'].map((writer) =>
      instance({ upstream: { headers: { 'x-writer': writer } } }),
    )
    const hold = faults.hold()
    upstream.once(carriesWrites, hold)
    const slow = one.push([call('count', 'n')])
    await until(() => hold.held.length)
    await two.push([call('count', 'n')])
    hold.release()
    await slow
    expect((await two.push([call('count', 'n')])).status).toBe(503)
    expect(errors[0].code).toBe('unordered-stream')
  })

  test('is told from one whose reads lag behind its appends for a moment', async () => {
    const { instance, stream, upstream, url, errors } = await setUp()
    const { handle } = instance()
    await handle.snapshot(url)
    const headers = { 'stream-next-offset': await stream.tail(), 'stream-up-to-date': 'true' }
    await instance().push([call('count', 'n')])
    upstream.rule(isRead, faults.respond(200, { headers, body: '[]' }), { times: 2 })
    await handle.mutate(url, 'count', 'n')
    expect([await timesApplied(stream, 'n'), errors]).toEqual([2, []])
  })

  test('is told from a stream on which another writer uses Stream-Seq', async () => {
    const { instance, stream, errors } = await setUp()
    await fetch(stream.url, {
      method: 'POST',
      body: '[{"headers":{"control":"x"}}]',
      headers: { 'content-type': 'application/json', 'stream-seq': 'z' },
    })
    expect((await instance().push([call('count', 'n')])).status).toBe(503)
    expect(errors[0].message).toContain('another writer sends that header')
  })
})
