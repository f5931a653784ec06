// The code that StreamDB imports when it is needed, as Vite bundles it and Chromium downloads it.
import { beforeAll, describe, expect, test } from 'vitest'
import { root } from '../../scripts/paths.mjs'
import earlierStore from '../fixtures/store-v1.json'
import { isSse, launchBrowser, serve, startProxy, startServer, until } from '../support'
import { withVite } from './bundles'
import { run } from './support'

const APP = `
  import { createLiveQueryCollection, createStateSchema, createStreamDB, indexedDBStorage, listStores } from 'streamdb'

  window.listStores = listStores
  window.errors = []
  window.openDB = (url, syncMode, options) => {
    const state = createStateSchema({
      notes: { type: 'note', primaryKey: 'id', syncMode },
      tags: { type: 'tag', primaryKey: 'id' },
    })
    const onError = ({ code, message }) => errors.push({ code, message })
    window.db = createStreamDB({ streamOptions: { url }, state, storage: indexedDBStorage('app'), onError, ...options })
    window.query = createLiveQueryCollection((q) =>
      q.from({ note: db.collections.notes }).orderBy(({ note }) => note.n).limit(2),
    )
    query.subscribeChanges(() => {})
  }`

const insert = (type, id, n?) => ({ type, key: id, value: { id, n }, headers: { operation: 'insert' } })
const EVENTS = [insert('note', 'a', 1), insert('note', 'b', 2), insert('note', 'c', 3), insert('tag', 't')]

let bundle, browser, server
beforeAll(async () => {
  ;[bundle, browser, server] = await Promise.all([withVite(APP), launchBrowser(), startServer()])
})

/** The app on an origin of its own. While `site.isDown`, the scripts that are not needed at the start get a 503. */
async function startSite() {
  const stream = await server.createStream(EVENTS)
  const proxy = await startProxy(server)
  const site = { isDown: false, requested: [] }
  const { url } = await serve((request, response) => {
    const script = [...bundle.atStart, ...bundle.later].find(({ name }) => request.url === `/${name}`)
    const isLater = bundle.later.includes(script)
    if (isLater) site.requested.push(script)
    response.setHeader('content-type', script ? 'text/javascript' : 'text/html')
    if (isLater && site.isDown) response.writeHead(503).end()
    else response.end(script?.text ?? `<script type="module" src="/${bundle.atStart[0].name}"></script>`)
  })
  const page = await browser.newPage(url)
  return Object.assign(site, {
    page,
    stream,
    proxy,
    open: (syncMode, options = {}) =>
      page.evaluate((given) => window.openDB(...given), [proxy.urlOf(stream), syncMode, options]),
    shown: () => page.evaluate(() => query.toArray.map(({ id }) => id)),
    problem: () => page.evaluate(() => db.status.error?.code),
    hasLoaded: (mark) => site.requested.some(({ text }) => text.includes(mark)),
  })
}

const MARKS = {
  'on-demand': '[object Temporal.',
  lazy: 'The stored rows are gone',
  client: 'Producer is closed',
}
const loadedBy = (site) => Object.keys(MARKS).filter((part) => site.hasLoaded(MARKS[part]))

test.each([
  ['eager', []],
  ['on-demand', ['on-demand']],
  ['lazy', ['on-demand', 'lazy']],
])('an app with %s collections downloads only their code', async (syncMode, parts) => {
  const site = await startSite()
  await site.open(syncMode)
  await expect.poll(site.shown).toEqual(['a', 'b'])
  await site.page.evaluate(() => db.write((tx) => tx.notes.delete('a')).confirmed.then(() => db.stream.url))
  expect(await site.shown()).toEqual(['b', 'c'])
  expect(loadedBy(site)).toEqual(parts)
  expect(await site.page.evaluate(() => errors)).toEqual([])
})

describe.each(['on-demand', 'lazy'])('when the code of %s collections cannot be downloaded', (syncMode) => {
  // The leader's code fails to load too, and has retries of its own.
  const FAILURE = `Could not load the code of ${syncMode} collections`
  const reported = (site) => site.page.evaluate(() => db.status.error?.message ?? '')

  async function importFailure(site) {
    await expect.poll(() => reported(site)).toContain(FAILURE)
    expect(await site.problem()).toBe('import-failed')
  }

  /** The rows are in the store, the stream is out of reach, and the import has failed. */
  async function failedStart() {
    const site = await startSite()
    await site.open(syncMode)
    await site.page.evaluate(() => db.sync().then(() => db.close()))
    await site.proxy.down()
    site.isDown = true
    await site.page.reload()
    await site.open(syncMode)
    await importFailure(site)
    return site
  }

  test('the app is told, writes are saved, and a retry shows the stored rows', async () => {
    const site = await failedStart()
    const { page } = site
    expect(await page.evaluate(() => errors)).toContainEqual({
      code: 'import-failed',
      message: expect.stringContaining(FAILURE),
    })
    await page.evaluate(() => db.write((tx) => tx.notes.insert({ id: 'new', n: 0 })).saved)
    expect(await page.evaluate(() => listStores())).toMatchObject([{ unsentWrites: 1 }])
    expect(await page.evaluate(() => query.status)).toBe('loading')

    site.isDown = false
    await page.evaluate(() => db.preload())
    await expect.poll(site.shown).toEqual(['new', 'a'])
    expect(await reported(site)).not.toContain(FAILURE)
    await expect.poll(site.problem).not.toBe('import-failed')
    await site.proxy.up()
    await page.evaluate(() => db.flush())
    expect((await site.stream.read()).filter(({ key }) => key === 'new')).toHaveLength(1)
  })

  test('a close ends the waits, and leaves the store as it was', async () => {
    const site = await failedStart()
    const ended = await site.page.evaluate(async () => {
      const preload = db.preload().catch(({ code }) => code)
      db.write((tx) => tx.notes.insert({ id: 'new', n: 0 }))
      await db.close()
      return preload
    })
    expect(ended).toBe('closed')
    site.isDown = false
    await site.page.reload()
    await site.open(syncMode)
    await expect.poll(site.shown).toEqual(['new', 'a'])
  })

  test('a first visit shows its rows after a retry', async () => {
    const site = await startSite()
    site.isDown = true
    await site.open(syncMode)
    await until(() => site.requested.length > 3)
    site.isDown = false
    await expect.poll(site.shown).toEqual(['a', 'b'])
    await expect.poll(site.problem).toBeUndefined()
  })

  test('the rows of initialSnapshot can be changed, and show after a retry', async () => {
    const site = await startSite()
    site.isDown = true
    await site.open(syncMode, { initialSnapshot: { events: EVENTS, offset: await site.stream.tail() } })
    await importFailure(site)
    expect(await site.page.evaluate(() => db.collections.tags.size)).toBe(1)
    await site.page.evaluate(() => db.write((tx) => tx.notes.update('c', (note) => void (note.n = 0))).saved)
    site.isDown = false
    await expect.poll(site.shown).toEqual(['c', 'a'])
    await site.page.evaluate(() => db.flush().then(() => db.close()))

    await site.proxy.down()
    await site.page.reload()
    await site.open(syncMode)
    await expect.poll(site.shown).toEqual(['c', 'a'])
  })
})

describe('the code that reads the stream and sends writes', () => {
  const SENDING = 'The server keeps rejecting'
  const add = (site) => site.page.evaluate(() => db.write((tx) => tx.notes.insert({ id: 'new', n: 0 })).saved)
  const copiesOnStream = async (site) => (await site.stream.read()).filter(({ key }) => key === 'new').length

  test('is fetched also by a tab that does not lead yet, so a write still goes once a deploy has removed it', async () => {
    const site = await startSite()
    await site.page.evaluate((url) => (openDB(url, 'eager'), db.pause()), site.proxy.urlOf(site.stream))
    await until(() => site.hasLoaded(SENDING))
    expect(site.proxy.requests).toEqual([])
    site.isDown = true
    await site.page.evaluate(() => db.resume())
    await add(site)
    await site.page.evaluate(() => db.flush())
    expect(await copiesOnStream(site)).toBe(1)
    expect(await site.page.evaluate(() => errors)).toEqual([])
  })

  test('is not needed to open and write offline, and comes when the network is back', async () => {
    const site = await startSite()
    await site.open('eager')
    await site.page.evaluate(() => db.sync().then(() => db.close()))
    await site.proxy.down()
    site.isDown = true
    await site.page.reload()
    site.requested.length = 0
    await site.open('eager')
    await add(site)
    await until(() => site.hasLoaded(SENDING))
    expect(await site.shown()).toEqual(['new', 'a'])
    await expect.poll(() => site.page.evaluate(() => db.status.connection)).toBe('offline')
    site.isDown = false
    await site.proxy.up()
    await site.page.evaluate(() => db.flush())
    expect(await copiesOnStream(site)).toBe(1)
    expect(await site.problem()).toBeUndefined()
  })

  test.each(['a retry', 'a reload'])(
    'may be missing: the app is told, and the write goes after %s',
    async (cure) => {
      const site = await startSite()
      site.isDown = true
      await site.open('eager')
      await expect.poll(site.problem).toBe('import-failed')
      await add(site)
      expect(await site.problem()).toBe('import-failed')
      expect(await copiesOnStream(site)).toBe(0)
      if (cure === 'a reload') await site.page.reload()
      site.isDown = false
      if (cure === 'a reload') await site.open('eager')
      await site.page.evaluate(() => db.flush())
      expect(await copiesOnStream(site)).toBe(1)
      await expect.poll(site.shown).toEqual(['new', 'a'])
      await expect.poll(site.problem).toBeUndefined()
      await until(() => site.proxy.open(isSse).length)
      expect(await site.page.evaluate(() => db.status.connection)).toBe('live')
    },
  )
})

test('while the readers of an earlier format cannot be downloaded, no write is lost, old or new', async () => {
  const site = await startSite()
  const { page } = site
  const fill = ([name, records]) =>
    new Promise((resolve) => {
      const opening = indexedDB.open(name, 1)
      opening.onupgradeneeded = () => {
        const store = opening.result.createObjectStore('records')
        for (const [key, text] of Object.entries(records)) store.put(text, key)
      }
      opening.onsuccess = () => resolve(opening.result.close())
    })
  await page.evaluate(fill, [`streamdb:["app","${site.proxy.urlOf(site.stream)}"]`, earlierStore.records])
  await site.proxy.down()
  site.isDown = true
  await site.open('eager')
  await expect.poll(() => page.evaluate(() => errors[0]?.message)).toContain("an earlier release's store")
  await page.evaluate(() => db.write((tx) => tx.notes.insert({ id: 'new', n: 0 })).saved)
  await page.reload()
  site.isDown = false
  await site.open('eager')
  const keys = () => page.evaluate(() => db.outbox.toArray.map(({ changes }) => changes[0].key).sort())
  await expect.poll(keys).toEqual(['a', 'failed', 'inbox', 'new', 'open', 'sent'])
})

test('while the client cannot be downloaded, db.stream keeps its appends in order, and head rejects', async () => {
  const site = await startSite()
  const { page } = site
  site.isDown = true
  await site.open('eager')
  const events = ['x', 'y', 'z'].map((id) => insert('tag', id))
  await page.evaluate((all) => {
    window.appends = Promise.all(all.map((event) => db.stream.append(JSON.stringify(event))))
  }, events)
  expect(await page.evaluate(() => db.stream.head().catch(({ code }) => code))).toBe('import-failed')
  site.isDown = false
  await page.evaluate(() => window.appends)
  expect((await site.stream.read()).slice(EVENTS.length).map(({ key }) => key)).toEqual(['x', 'y', 'z'])
  expect(loadedBy(site)).toEqual(['client'])
})

test('the CommonJS build finds the same code', async () => {
  const script = `
    const { createStateSchema, createStreamDB, queryOnce } = require('streamdb')
    const { createTestStream, memoryStorage } = require('streamdb/testing')
    const state = createStateSchema({ notes: { type: 'note', primaryKey: 'id', syncMode: 'lazy' } })
    const db = createStreamDB({ streamOptions: createTestStream().streamOptions, state, storage: memoryStorage() })
    db.stream.append(${JSON.stringify(JSON.stringify(EVENTS[0]))})
      .then(() => queryOnce((q) => q.from({ note: db.collections.notes })))
      .then((notes) => console.log(notes[0].id, db.inspect().collections.notes.syncMode))
      .finally(() => db.close())`
  expect(await run(root, process.execPath, ['-e', script])).toBe('a lazy\n')
})
