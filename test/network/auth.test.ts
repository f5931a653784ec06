import { inspect } from 'node:util'
import { describe, expect, test, vi } from 'vitest'
import { createStreamDB } from 'streamdb'
import { memoryStorage } from 'streamdb/testing'
import { anyRequest, errorsOf, faults, isAppend, isRead, onCleanup, sleep, until } from '../support'
import { codesOf, gapsOf, isFrom, keysOf, note, QUICK, setUp, shows, state } from './harness'

describe.each([401, 403])('%i', (status) => {
  test.each(['sse', 'long-poll'])('in mid-stream over %s asks for fresh headers and params', async (live) => {
    const { openLive, proxy, stream } = await setUp()
    let token = 'old'
    let during
    const db = await openLive({
      live,
      streamOptions: { headers: { authorization: async () => token }, params: { token: () => token } },
      async onUnauthorized() {
        during = { ...db.status, keys: keysOf(db) }
        await sleep(150)
        token = 'new'
      },
    })
    const isStale = ({ headers, query }) => headers.authorization !== 'new' || query.token !== 'new'
    const rule = proxy.rule(isStale, faults.respond(status))
    proxy.resetOpen()
    await stream.append(note('b'))
    await shows(db, ['a', 'b'])
    expect(during).toMatchObject({
      connection: 'unauthorized',
      upToDate: false,
      error: { status },
      keys: ['a'],
    })
    expect(rule.hits).toBe(1)
    expect(proxy.requests.filter(isFrom('-1'))).toHaveLength(1)
    await expect
      .poll(() => db.status)
      .toMatchObject({ connection: 'live', transport: live, error: undefined })
  })

  test('rejects preload() and sync(), while retries go on behind them', async () => {
    const { open, proxy } = await setUp()
    const rule = proxy.rule(isRead, faults.respond(status))
    const db = open()
    await expect(db.preload()).rejects.toMatchObject({ code: 'unauthorized', status })
    await expect(db.sync()).rejects.toMatchObject({ code: 'unauthorized', status })
    rule.remove()
    await shows(db, ['a'])
    await db.preload()
    expect(db.collections.notes.status).toBe('ready')
  })
})

describe('onUnauthorized', () => {
  test.each([
    ['throws', () => JSON.parse('oops')],
    ['rejects', () => Promise.reject(new Error('oops'))],
    ['hangs', () => new Promise(() => {})],
  ])('that %s does not stop the loop', async (_name, onUnauthorized) => {
    const { openLive, proxy } = await setUp()
    const db = await openLive({ onUnauthorized, timeouts: { sendMs: 200 } })
    const rule = proxy.rule(isRead, faults.respond(401), { times: 2 })
    proxy.resetOpen()
    await until(() => rule.hits === 2 && db.status.connection === 'live')
    expect(codesOf(db)).toContain('callback-failed')
  })

  test('that does not help is followed by a growing backoff', async () => {
    const { open, proxy } = await setUp()
    proxy.rule(isRead, faults.respond(401))
    const onUnauthorized = vi.fn()
    const db = open({ onUnauthorized, streamOptions: { backoffOptions: undefined } })
    db.preload().catch(() => {})
    await until(() => onUnauthorized.mock.calls.length === 4)
    expect(gapsOf(proxy.requests)[2]).toBeGreaterThan(490)
  })

  test("the client's own onError option may supply the credentials", async () => {
    const { open, proxy } = await setUp()
    proxy.rule(({ headers }) => headers.authorization !== 'new', faults.respond(401))
    const db = open({ streamOptions: { onError: () => ({ headers: { authorization: 'new' } }) } })
    db.preload().catch(() => {})
    await shows(db, ['a'])
  })
})

describe('no token reaches an error, a log or the store', () => {
  const secrets = (url) => ({
    url: `${url}?signed=SECRET-in-url`,
    headers: { authorization: 'Bearer SECRET-in-header', 'x-signed': () => 'SECRET-in-function' },
    params: { token: async () => 'SECRET in/param' },
    backoffOptions: QUICK,
  })
  const echo = (status, headers) => (request) =>
    faults.respond(status, { headers, body: `${request.url} ${JSON.stringify(request.headers)}` })(request)
  const throwing = (make) => ({ fetch: async (url, init) => Promise.reject(make(url, init)) })
  const dump = (...values) => inspect(values, { depth: 20, showHidden: true, maxStringLength: null })

  test.each([
    ['a reset', faults.reset()],
    ['a 401 that echoes the request', echo(401)],
    ['a 404 that echoes the request', echo(404)],
    ['a 400 that echoes the request', echo(400)],
    ['a 500 that echoes the request', echo(500)],
    ['a portal that echoes the request', echo(200, { 'content-type': 'text/html' })],
    [
      'a broken body',
      faults.respond(200, { headers: { 'stream-next-offset': '1' }, body: '[SECRET-in-url]' }),
    ],
    ['a fetch that names the URL', undefined, throwing((url) => new TypeError(`Failed to fetch ${url}`))],
    ['a fetch that throws text', undefined, throwing((url, init) => url + JSON.stringify(init.headers))],
    ['a cause that names the URL', undefined, throwing((url) => new Error('no', { cause: new Error(url) }))],
    [
      'an error that carries the request',
      undefined,
      throwing((url, init) => Object.assign(new Error('no'), { request: { url, init } })),
    ],
    ['an AggregateError', undefined, throwing((url) => new AggregateError([new Error(url)], 'no'))],
    [
      'a header that fetch refuses',
      undefined,
      { headers: { authorization: 'Bearer SECRET-one\nSECRET-two' } },
    ],
  ])('after %s', async (_name, fault, extra) => {
    const { open, proxy, url } = await setUp()
    if (fault) proxy.rule(anyRequest, fault)
    const db = open({ streamOptions: { ...secrets(url), ...extra } })
    db.collections.notes.insert({ id: 'b', text: 'b' })
    const rejection = db.preload().catch((error) => error)
    await until(() => errorsOf(db).length >= 3)
    const shown = dump(errorsOf(db), db.status, db.outbox.toArray, db.collections.notes.id, db.outbox.id)
    await db.close()
    expect(shown + dump(await rejection)).not.toContain('SECRET')
  })

  test('in the console and in stored records', async () => {
    const { proxy, url } = await setUp()
    const warn = vi.spyOn(console, 'warn').mockImplementation(() => {})
    onCleanup(() => warn.mockRestore())
    const written = []
    const spyOn = (target) =>
      new Proxy(target, {
        get(_target, name) {
          const member = target[name]
          if (typeof member !== 'function') return member
          return (...args) => {
            written.push(dump(args))
            const wrapped = args.map((arg) =>
              typeof arg === 'function' ? (first, ...rest) => arg(watch(first), ...rest) : arg,
            )
            const result = member.apply(target, wrapped)
            return name === 'open' ? result.then(watch) : result
          }
        },
      })
    const watch = (value) => (value && typeof value === 'object' ? spyOn(value) : value)
    const db = createStreamDB({ state, streamOptions: secrets(url), storage: spyOn(memoryStorage('tokens')) })
    onCleanup(() => db.close())
    await db.preload()
    proxy.rule(isAppend, echo(400))
    const write = db.write((tx) => tx.notes.insert({ id: 'b', text: 'unsent' }))
    await expect(write.confirmed).rejects.toMatchObject({ code: 'refused' })
    await db.close()
    expect(written.join()).toContain('refused the write')
    expect(warn).toHaveBeenCalled()
    expect(written.join() + dump(warn.mock.calls)).not.toContain('SECRET')
  })
})
