import { createSyncHandler } from 'streamdb/server'
import { describe, expect, test } from 'vitest'
import { anyRequest, faults } from '../support'
import { state } from './support/app.mjs'
import { call, insert, pushRequest, readRequest, setUp, timesApplied } from './support/world'

const everyKind = (user) => [
  ...['offset=-1', 'offset=snapshot', 'offset=-1&live=long-poll'].map((query) =>
    readRequest(query, { user }),
  ),
  pushRequest([call('count', 'n')], { user }),
]
const statuses = (handle, requests) =>
  Promise.all(requests.map(async (request) => (await handle(request)).status))

describe('authorize', () => {
  test('decides every request, before the stream server hears of it', async () => {
    const { instance, upstream } = await setUp([insert('a')])
    const { handle } = instance()
    expect(await statuses(handle, everyKind(null))).toEqual([401, 401, 401, 401])
    expect(await statuses(handle, everyKind('banned'))).toEqual([403, 403, 403, 403])
    expect(upstream.requests).toEqual([])
    expect(await statuses(handle, everyKind('guest'))).toEqual([200, 200, 200, 403])
  })

  test.each([
    ['throws', () => Promise.reject(new Error('hunter2')), /hunter2/],
    ['hangs', () => new Promise(() => {}), /No answer/],
    ['gives true', () => true, /absolute http/],
    ['gives no user', () => ({ stream: 'http://127.0.0.1:1/x' }), /needs user/],
  ])('that %s lets nothing through, and only onError hears why', async (_, authorize, why) => {
    const { instance, errors } = await setUp()
    const response = await instance({ authorize, limits: { waitMs: 50 } }).handle(readRequest('offset=-1'))
    expect([response.status, await response.text()]).toEqual([
      500,
      'The server could not authorise the request.',
    ])
    expect(errors[0].message).toMatch(why)
  })
})

test('a client cannot append, create, close, delete or pick a stream', async () => {
  const { instance, upstream, stream, server } = await setUp([insert('a')])
  const other = await server.createStream([insert('secret')])
  const { handle, push } = instance()
  expect(await push([], { body: JSON.stringify([insert('raw')]) })).toMatchObject({
    status: 400,
    text: expect.stringContaining('raw events'),
  })
  const methods = ['PUT', 'DELETE', 'PATCH'].map((method) => readRequest('', { method }))
  expect(await statuses(handle, methods)).toEqual([405, 405, 405])
  expect(upstream.requests).toEqual([])

  const headers = {
    'x-user': 'ann',
    cookie: 'session=1',
    authorization: 'Bearer mine',
    'stream-closed': 'true',
  }
  const read = await handle(
    new Request(`http://app.test${other.path}?offset=-1&stream=${other.url}`, { headers }),
  )
  expect(await read.json()).toMatchObject([insert('a')])
  await push([call('nothing')], { headers })
  for (const request of upstream.requests) {
    expect(request.path).toBe(stream.path)
    expect(
      Object.keys({ ...request.query, ...request.headers }).filter(
        (name) => name in headers || name === 'stream',
      ),
    ).toEqual([])
  }
})

test.each([
  'text/plain',
  'application/x-www-form-urlencoded',
  'multipart/form-data; boundary=x',
  'text/plain; application/json',
])('a post of %s, as from a form on another site, is not a push', async (type) => {
  const { instance, upstream } = await setUp()
  const { status } = await instance().push([call('count', 'n')], { headers: { 'content-type': type } })
  expect([status, upstream.requests]).toEqual([415, []])
})

test.each([200, 401, 403, 500])(
  'nothing of the stream server’s %i or its credentials reaches a client',
  async (status) => {
    const { instance, upstream, url, errors } = await setUp([insert('a')])
    const leaks = {
      'set-cookie': 'hunter2',
      'www-authenticate': 'hunter2',
      location: url,
      'cache-control': 'public',
    }
    upstream.rule(
      anyRequest,
      status === 200
        ? faults.rewriteHeaders(leaks)
        : faults.respond(status, { headers: leaks, body: 'hunter2' }),
    )
    const { handle } = instance({
      authorize: () => ({ stream: `${url}?key=hunter2`, user: 'ann' }),
      upstream: { headers: { authorization: () => 'Bearer hunter2' } },
    })
    for (const response of await Promise.all(everyKind('ann').map(handle))) {
      expect(response.status).toBe(status === 200 ? 200 : 502)
      expect(JSON.stringify([[...response.headers], await response.text()])).not.toMatch(
        /hunter2|127\.0\.0\.1|allow-origin/,
      )
      expect(response.headers.get('cache-control')).toBe('no-store')
    }
    for (const { headers, query } of upstream.requests)
      expect([headers.authorization, query.key]).toEqual(['Bearer hunter2', 'hunter2'])
    expect(errors.map((error) => error.status)).toEqual(
      status === 200 ? [] : [status, status, status, status],
    )
    expect(errors.join()).not.toContain('hunter2')
  },
)

test.each([
  [{ state: undefined }, /needs state/],
  [{ authorize: undefined }, /needs authorize/],
  [{ mutators: { open: () => {} } }, /run function/],
  [{ storage: 'app.db' }, /storage must be/],
  [{ limits: { bytes: 1 } }, /limits.bytes must be one of/],
  [{ limits: { idleMs: 0 } }, /above 0/],
])('the option %o is refused at once', (options, message) => {
  expect(() => createSyncHandler({ state, authorize() {}, ...options })).toThrow(message)
})

test('the reason for a refusal reaches no other user, and is still given after a lost reply', async () => {
  const { instance, stream } = await setUp([insert('a', { title: 'private draft' })])
  const writes = [call('open', { id: 'b', title: 'private draft' }), call('count', 'once')]
  const refused = [[writes[0].id, 'There is an issue called private draft.']]
  for (const { push } of [instance(), instance()])
    expect(await push(writes, { id: 'one' })).toMatchObject({ refused })
  const others = await instance().handle(readRequest('offset=-1', { user: 'bob' }))
  expect(await others.text()).not.toContain('There is an issue')
  expect(await timesApplied(stream, 'once')).toBe(1)
})
