import { beforeAll, describe, expect, test } from 'vitest'
import * as support from '../support'
import { isFrom, note, setUp } from './harness'

const { anyRequest, faults, hide, isAppend, isRead, isStreamCheck, onCleanup, show, sleep, until } = support
const NEVER = { backoffOptions: { initialDelay: 600_000, maxDelay: 600_000 } }

let browser
let fixture
let sharedPage
beforeAll(async () => {
  ;[browser, fixture] = await Promise.all([support.launchBrowser(), support.startFixture()])
  sharedPage = await browser.newPage(fixture.url)
})

/** A page takes long to load, so the tests share one, and each leaves it as it was. */
function borrowPage() {
  onCleanup(async () => {
    await sharedPage.evaluate('errors = [], Promise.all(opened.splice(0).map((db) => db.close()))')
    await show(sharedPage)
  })
  return sharedPage
}

/** Starts a database as `window.db`. Its errors gather in `window.errors`. */
const start = (page, url, { streamOptions, ...options } = {}) =>
  page.evaluate(
    (options) => {
      window.errors ??= []
      window.db = streamdb.createStreamDB({
        state: streamdb.createStateSchema({ notes: { type: 'note', primaryKey: 'id' } }),
        onError: ({ code, message }) => errors.push({ code, message }),
        ...options,
      })
      window.opened = [...(window.opened ?? []), db]
      db.collections.notes.subscribeChanges(() => {})
    },
    { ...options, streamOptions: { url, ...streamOptions } },
  )
const shows = (page, keys) =>
  expect.poll(() => page.evaluate('[...db.collections.notes.keys()].sort()')).toEqual(keys)
const reaches = (page, connection) =>
  expect.poll(() => page.evaluate('db.status.connection')).toBe(connection)
const write = (page, id) => page.evaluate(`db.write((tx) => tx.notes.insert({ id: '${id}' })).confirmed`)

async function livePage(options) {
  const world = await setUp()
  const page = borrowPage()
  await start(page, world.url, options)
  await world.listening()
  return { ...world, page }
}

describe('HTTP', () => {
  test("the browser's cache serves no stale rows, and no catch-up's URL is changed to avoid it", async () => {
    const { proxy, url, stream } = await setUp()
    proxy.rule(isRead, faults.rewriteHeaders({ 'cache-control': 'public, max-age=600' }))
    const page = borrowPage()
    const prime = () => page.evaluate((url) => fetch(`${url}?offset=-1`).then((reply) => reply.json()), url)
    await prime()
    await stream.delete()
    await stream.create()
    await stream.append(note('new'))
    expect(await prime()).toMatchObject([note('a')])

    await start(page, url, { live: false })
    await shows(page, ['new'])
    await page.evaluate('db.sync()')
    await stream.append(note('newer'))
    await page.evaluate('db.sync()')
    expect(await page.evaluate('db.collections.notes.size')).toBe(2)
    // Only the check that this is still the same stream has a cursor, since a CDN could answer it for the old one.
    const shapes = proxy.requests.map(
      (request) => `${isStreamCheck(request) ? 'check' : 'read'}: ${Object.keys(request.query)}`,
    )
    expect(new Set(shapes)).toEqual(new Set(['read: offset', 'check: offset,cursor']))
  })

  test('the real server is read and written across origins', async () => {
    const { stream } = await setUp()
    const page = borrowPage()
    await start(page, stream.url)
    await write(page, 'b')
    await shows(page, ['a', 'b'])
    expect(await page.evaluate('[db.status.transport, errors]')).toEqual(['sse', []])
  })

  test.each([
    [null, 'Stream-Next-Offset'],
    ['Stream-Next-Offset', 'Stream-Up-To-Date'],
  ])('where CORS exposes %s, the error names %s', async (exposed, missing) => {
    const { proxy, url } = await setUp()
    proxy.rule(isRead, faults.rewriteHeaders({ 'access-control-expose-headers': exposed }))
    const page = borrowPage()
    await start(page, url)
    await reaches(page, 'error')
    expect(await page.evaluate('errors[0]')).toEqual({
      code: 'missing-header',
      message: expect.stringContaining(missing),
    })
    expect(await page.evaluate('db.status.ready')).toBe(false)
  })

  test("cookies cross origins with credentials: 'include', and only then", async () => {
    const { proxy, url } = await setUp()
    proxy.rule(({ headers }) => headers.cookie !== 'session=1', faults.respond(401))
    const page = borrowPage()
    await page.evaluate(() => (document.cookie = 'session=1'))
    onCleanup(() => browser.context.clearCookies())
    await start(page, url)
    await reaches(page, 'unauthorized')
    await page.evaluate('db.close()')
    await start(page, url, { streamOptions: { credentials: 'include' } })
    await write(page, 'b')
    await page.evaluate((event) => db.stream.append(JSON.stringify(event)), note('c'))
    await shows(page, ['a', 'b', 'c'])
  })

  test("a relative URL with a query stays with its stream when the page's address changes", async () => {
    const { proxy, stream, listening } = await setUp()
    proxy.rule(
      ({ path }) => !path.startsWith('/v1/stream/'),
      async ({ path }) => {
        const file = await fetch(fixture.url + (path === '/fixture.js' ? path : '/'))
        return { status: 200, headers: { 'content-type': file.headers.get('content-type') }, body: file.body }
      },
    )
    const page = await browser.newPage(`${proxy.url}/v1/app`)
    onCleanup(() => page.close())
    await start(page, `${stream.path.replace('/v1/', '')}?token=abc`)
    await listening()
    await page.evaluate(() => history.pushState(null, '', '/some/other/route'))
    await write(page, 'b')
    await shows(page, ['a', 'b'])
    expect(proxy.requests.find(isAppend).url).toBe(`${stream.path}?token=abc`)
  })
})

describe('online and offline', () => {
  test('offline shows in the status, and online cuts the backoff short', async () => {
    const { page, stream } = await livePage({ streamOptions: NEVER })
    onCleanup(() => browser.context.setOffline(false))
    await browser.context.setOffline(true)
    await reaches(page, 'offline')
    await stream.append(note('b'))
    await browser.context.setOffline(false)
    await shows(page, ['a', 'b'])
    await reaches(page, 'live')
  })

  test('online replaces a socket that died in silence', async () => {
    const { page, stream, proxy } = await livePage()
    proxy.silenceOpen()
    await stream.append(note('b'))
    await page.evaluate(() => dispatchEvent(new Event('online')))
    await shows(page, ['a', 'b'])
  })

  test('navigator.onLine is no gate', async () => {
    const { url } = await setUp()
    const page = borrowPage()
    await page.evaluate(() =>
      Object.defineProperty(navigator, 'onLine', { value: false, configurable: true }),
    )
    onCleanup(() => page.evaluate('delete navigator.onLine'))
    await start(page, url)
    await page.evaluate(() => dispatchEvent(new Event('offline')))
    await write(page, 'b')
    await shows(page, ['a', 'b'])
    await reaches(page, 'live')
  })
})

describe('a hidden page', () => {
  test.each(['sse', 'long-poll'])('holds no %s connection, and goes on from its offset', async (live) => {
    const { page, proxy, stream } = await livePage({ live })
    const offset = await stream.tail()
    await hide(page)
    await reaches(page, 'paused')
    await until(() => !proxy.open().length)
    await stream.append(note('b'))
    await sleep(200)
    expect(proxy.requests).toHaveLength(2)
    await show(page)
    await shows(page, ['a', 'b'])
    expect(proxy.requests[2].query.offset).toBe(offset)
    expect(await page.evaluate('errors')).toEqual([])
  })

  test('reads on with pauseWhenHidden: false', async () => {
    const { page, proxy, stream } = await livePage({ pauseWhenHidden: false })
    await hide(page)
    await stream.append(note('b'))
    await shows(page, ['a', 'b'])
    expect(proxy.requests).toHaveLength(2)
  })

  test('keeps its connection through a grace period, and no longer', async () => {
    const { page, proxy } = await livePage({ pauseWhenHidden: 1500 })
    await page.evaluate(() => {
      document.addEventListener('visibilitychange', () => (window.hiddenAt = Date.now()))
      db.subscribeStatus(
        ({ connection }) => connection === 'paused' && (window.grace ??= Date.now() - hiddenAt),
      )
    })
    await hide(page)
    await until(() => !proxy.open().length)
    expect(await page.evaluate('grace')).toBeGreaterThan(1000)
  })

  test('that starts hidden reads only for a call that waits', async () => {
    const { proxy, url } = await setUp()
    const page = borrowPage()
    await hide(page)
    await start(page, url)
    await reaches(page, 'paused')
    await page.evaluate('db.preload()')
    await shows(page, ['a'])
    await reaches(page, 'paused')
    await until(() => !proxy.open().length)
  })

  test('stays paused when shown, until resume()', async () => {
    const { page, stream } = await livePage()
    await page.evaluate('db.pause()')
    await hide(page)
    await show(page)
    expect(await page.evaluate('db.status.connection')).toBe('paused')
    await stream.append(note('b'))
    await page.evaluate('db.resume()')
    await shows(page, ['a', 'b'])
  })

  test.each([true, false])(
    'cuts a backoff short when shown, with pauseWhenHidden: %s',
    async (pauseWhenHidden) => {
      const { page, proxy, stream } = await livePage({ pauseWhenHidden, streamOptions: NEVER })
      const outage = proxy.rule(anyRequest, faults.reset())
      proxy.resetOpen()
      await reaches(page, 'offline')
      const { hits } = outage
      await hide(page)
      await show(page)
      await until(() => outage.hits > hits)
      await reaches(page, 'offline')
      await hide(page)
      outage.remove()
      await stream.append(note('b'))
      await show(page)
      await shows(page, ['a', 'b'])
      expect(proxy.requests.filter(isFrom('-1'))).toHaveLength(1)
    },
  )
})
