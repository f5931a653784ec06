import { beforeAll, describe, expect, test } from 'vitest'
import { startNginx } from '../../scripts/nginx.mjs'
import * as support from '../support'
import { note } from './harness'

const { faults, isLive, isSse, onCleanup, startProxy, startServer, until } = support
const BUDGET = 4

let browser
let fixture
beforeAll(async () => {
  // nginx's certificate is made for each test.
  const args = ['--ignore-certificate-errors']
  ;[browser, fixture] = await Promise.all([support.launchBrowser({ args }), support.startFixture()])
})

async function setUp(count) {
  const server = await startServer()
  const proxy = await startProxy(server)
  const streams = await Promise.all(Array.from({ length: count }, () => server.createStream([note('a')])))
  const livePaths = () => proxy.open(isLive).map(({ path }) => path)
  return { proxy, streams, livePaths }
}

/** Opens a window with a database for each stream, as `dbs`, and waits for their rows. */
async function openPage(origin, streams, pageUrl = fixture.url) {
  const page = await browser.newPage(pageUrl)
  onCleanup(() => page.close())
  await page.evaluate(
    (urls) => {
      const state = streamdb.createStateSchema({ notes: { type: 'note', primaryKey: 'id' } })
      window.errors = []
      window.dbs = urls.map((url) =>
        streamdb.createStreamDB({ state, streamOptions: { url }, onError: ({ code }) => errors.push(code) }),
      )
      return Promise.all(dbs.map((db) => db.preload()))
    },
    streams.map(({ path }) => origin + path),
  )
  return page
}

const transportsOf = (page) =>
  page.evaluate(`dbs.map(({ status }) => (status.takingTurns ? 'turns' : status.transport))`)
const countLive = async (page) => (await transportsOf(page)).filter((each) => each !== 'turns').length
const writeToAll = (page) =>
  page.evaluate(`Promise.all(dbs.map((db) => db.write((tx) => tx.notes.upsert({ id: 'mine' })).confirmed))`)

async function expectNewsEverywhere(pages, streams) {
  await Promise.all(streams.map((stream) => stream.append(note('news'))))
  for (const page of pages) {
    await expect.poll(() => page.evaluate(`dbs.every((db) => db.collections.notes.has('news'))`)).toBe(true)
    const state = await page.evaluate('[...new Set(dbs.map((db) => db.status.connection)), ...errors]')
    expect(state).toEqual(['live'])
  }
}

describe('over HTTP/1.1', () => {
  test("50 streams see changes and take writes, and leave room for the app's requests", async () => {
    const { proxy, streams, livePaths } = await setUp(50)
    const page = await openPage(proxy.url, streams)
    await until(() => new Set(livePaths()).size === BUDGET)
    expect(await countLive(page)).toBe(BUDGET)
    expect(await page.evaluate((url) => fetch(url).then(({ ok }) => ok), proxy.urlOf(streams[0]))).toBe(true)
    await expectNewsEverywhere([page], streams)
    await writeToAll(page)
    expect(await countLive(page)).toBe(BUDGET)
  })

  test('a stream that is written to goes first, then one that changes', async () => {
    const { proxy, streams, livePaths } = await setUp(10)
    const page = await openPage(proxy.url, streams)
    const transports = await transportsOf(page)
    const [written, changed] = [transports.indexOf('turns'), transports.lastIndexOf('turns')]
    await page.evaluate(`dbs[${written}].write((tx) => tx.notes.insert({ id: 'mine' })).confirmed`)
    await until(() => livePaths().includes(streams[written].path))
    await streams[changed].append(note('news'))
    await until(() => livePaths().includes(streams[changed].path))
    expect((await transportsOf(page))[written]).not.toBe('turns')
    expect(await countLive(page)).toBe(BUDGET)
  })

  test.each([
    ['with Web Locks', 'url'],
    ['on plain HTTP, which has none', 'insecureUrl'],
  ])('tabs share one budget %s, and one that is hidden or left gives its share up', async (_name, where) => {
    const { proxy, streams, livePaths } = await setUp(8)
    const first = await openPage(proxy.url, streams.slice(0, 4), fixture[where])
    const second = await openPage(proxy.url, streams.slice(4), fixture[where])
    await expect.poll(() => Promise.all([first, second].map(countLive))).toEqual([BUDGET, 0])
    await until(() => new Set(livePaths()).size === BUDGET)
    await writeToAll(second)
    await expect.poll(() => Promise.all([first, second].map(countLive))).toEqual([0, BUDGET])
    await support.hide(second)
    await expect.poll(() => countLive(first)).toBe(BUDGET)
    await support.show(second)
    await writeToAll(second)
    await expect.poll(() => countLive(first)).toBe(0)
    await second.goto('about:blank')
    await expect.poll(() => countLive(first)).toBe(BUDGET)
  })

  test('behind a proxy that buffers, trying SSE takes no more connections', async () => {
    const { proxy, streams } = await setUp(10)
    proxy.rule(isSse, faults.bufferBody())
    const page = await openPage(proxy.url, streams)
    await until(() => proxy.requests.filter(({ query }) => query.cursor).length >= 2 * BUDGET)
    expect(proxy.open(isLive).length).toBeLessThanOrEqual(BUDGET + 1)
    await expectNewsEverywhere([page], streams)
  })
})

describe('behind nginx with TLS, on another origin, whose protocol the browser does not tell', () => {
  async function behindNginx(count, http2) {
    const world = await setUp(count)
    const nginx = await startNginx('tls', world.proxy.url, { http2 })
    onCleanup(nginx.stop)
    return { ...world, page: await openPage(nginx.url, world.streams) }
  }

  test('over HTTP/2 all 50 streams stay live', async () => {
    const { page, streams, livePaths } = await behindNginx(50, true)
    await until(() => new Set(livePaths()).size === 50)
    await expectNewsEverywhere([page], streams)
    await writeToAll(page)
    expect(await countLive(page)).toBe(50)
  })

  test('over HTTP/1.1 the streams find that out, and take turns', async () => {
    const { page, streams } = await behindNginx(10, false)
    await writeToAll(page)
    await expect.poll(() => countLive(page)).toBe(BUDGET)
    await expectNewsEverywhere([page], streams)
  })
})
