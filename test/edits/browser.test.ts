import { beforeAll, expect, test } from 'vitest'
import {
  anyRequest,
  faults,
  isStreamCheck,
  launchBrowser,
  startFixture,
  startProxy,
  startServer,
} from '../support'
import { put } from '../writes/world'

let server, fixture
beforeAll(async () => {
  ;[server, fixture] = await Promise.all([startServer(), startFixture()])
})

/** A tab of an app whose second release renames `title` to `summary`. `likesSeen` is every count that it has shown. */
async function openApp(browser, url, release = 1) {
  const page = await browser.newPage(fixture.url)
  await page.evaluate(
    async ([url, release]) => {
      const { streamdb, z } = window
      const shape = { id: z.string(), likes: z.number().default(0), tags: z.array(z.string()).default([]) }
      const form =
        release === 1
          ? { schema: z.object({ ...shape, title: z.string() }) }
          : {
              schema: z.object({ ...shape, summary: z.string() }),
              migrate: ({ title, ...row }) => ({ ...row, summary: title ?? row.summary }),
            }
      const fields = { likes: 'counter', tags: 'set' }
      const state = streamdb.createStateSchema({ cards: { ...form, fields, type: 'todo', primaryKey: 'id' } })
      const db = streamdb.createStreamDB({
        streamOptions: { url, backoffOptions: { initialDelay: 20, maxDelay: 100 } },
        state,
        mutators: streamdb.defineMutators(state, {
          double: { run: (tx, id) => tx.cards.update(id, (card) => void (card.likes *= 2)) },
        }),
        storage: streamdb.indexedDBStorage('cards'),
        onError() {},
      })
      const { cards } = db.collections
      const set = (id, values) =>
        db.write((tx) => tx.cards.update(id, (card) => void Object.assign(card, values)))
      Object.assign(window, { db, cards, set, likesSeen: [] })
      await db.preload()
      cards.subscribeChanges(() => window.likesSeen.push(cards.get('a')?.likes))
    },
    [url, release],
  )
  return page
}

const card = (id, fields) => ({ id, likes: 0, tags: [], ...fields })
const rowsOn = (page) =>
  page.evaluate(() => window.plainRows(window.cards).sort((a, b) => a.id.localeCompare(b.id)))
const expectRows = (page, rows) => expect.poll(() => rowsOn(page)).toEqual(rows)
const expectDrained = (page) => expect.poll(() => page.evaluate(() => window.db.outbox.size)).toBe(0)

async function newSite(rows) {
  const stream = await server.createStream(rows.map((row) => put(row)))
  const proxy = await startProxy(server)
  return { stream, proxy, url: proxy.urlOf(stream), browser: await launchBrowser() }
}

test('three tabs of two profiles on slow links edit one card at once, and nothing is lost or blinks out', async () => {
  const { proxy, url, browser } = await newSite([card('a', { title: 'old', tags: ['old'] })])
  const pages = [
    await openApp(browser, url),
    await openApp(browser, url),
    await openApp(await launchBrowser(), url),
  ]
  proxy.rule(anyRequest, faults.delay(120))
  const work = async (user) => {
    const { cards, sleep } = window
    cards.update('a', (card) => void card.tags.push(`user ${user}`))
    if (user === 1) cards.update('a', (card) => void (card.title = 'new'))
    if (user === 2) cards.update('a', (card) => void card.tags.splice(card.tags.indexOf('old'), 1))
    for (let count = 0; count < 20; count++) {
      cards.update('a', (card) => void card.likes++)
      await sleep(30)
    }
  }
  await Promise.all(pages.map((page, user) => page.evaluate(work, user)))
  for (const page of pages) await expectDrained(page)
  for (const page of pages) {
    const sorted = async () => (await rowsOn(page)).map((row) => ({ ...row, tags: row.tags.toSorted() }))
    await expect
      .poll(sorted)
      .toEqual([{ id: 'a', title: 'new', likes: 60, tags: ['user 0', 'user 1', 'user 2'] }])
    const seen = await page.evaluate(() => window.likesSeen)
    expect(seen).toEqual(seen.toSorted((a, b) => a - b))
  }
})

test('an app that renames a field is upgraded while offline', async () => {
  const { stream, proxy, url, browser } = await newSite([
    card('a', { title: 'a' }),
    card('b', { title: 'b' }),
  ])
  const old = await openApp(browser, url)
  await proxy.down()
  await old.evaluate(async () => {
    window.set('a', { title: 'edited' })
    await window.db.write((tx) => tx.cards.insert({ id: 'c', title: 'new' })).saved
  })
  await expect.poll(() => old.evaluate(() => window.db.inspect().storedBytes)).toBeGreaterThan(0)

  const page = await openApp(await browser.relaunch(), url, 2)
  const rows = Object.entries({ a: 'edited', b: 'b', c: 'new' }).map(([id, summary]) => card(id, { summary }))
  expect(await rowsOn(page)).toEqual(rows)
  await proxy.up()
  await expectDrained(page)
  expect([await rowsOn(page), (await stream.read()).slice(2).map(({ value }) => value)]).toEqual([
    rows,
    [rows[0], rows[2]],
  ])
  const fromStart = proxy.requests.filter(({ query }) => query.offset === '-1')
  expect(fromStart.filter((request) => !isStreamCheck(request))).toHaveLength(1)
})

test.each([
  [1, 2],
  [2, 1],
])(
  'with release %i leading and release %i beside it, the writes of both reach release 2',
  async (...order) => {
    const { url, browser } = await newSite([card('a', { title: 'a' }), card('b', { title: 'b' })])
    const tabs = {}
    for (const release of order) tabs[release] = await openApp(browser, url, release)
    await tabs[1].evaluate(() => {
      window.set('a', { title: 'by 1' })
      return window.db.write((tx) => tx.cards.insert({ id: 'c', title: 'by 1' })).confirmed
    })
    await tabs[2].evaluate(() => {
      window.set('b', { summary: 'by 2' })
      return window.db.write((tx) => tx.cards.insert({ id: 'd', summary: 'by 2' })).confirmed
    })
    const summaries = { a: 'by 1', b: 'by 2', c: 'by 1', d: 'by 2' }
    await expectRows(
      tabs[2],
      Object.entries(summaries).map(([id, summary]) => card(id, { summary })),
    )
    await expectDrained(tabs[2])
  },
)

test('a mutator that one tab calls offline shows in the other, which runs it again and sends it', async () => {
  const { stream, proxy, url, browser } = await newSite([card('a', { title: 'a', likes: 1 })])
  const [leader, follower] = [await openApp(browser, url), await openApp(browser, url)]
  await proxy.down()
  await follower.evaluate(() => window.db.mutate.double('a').saved)
  await expectRows(leader, [card('a', { title: 'a', likes: 2 })])
  await stream.append(put(card('a', { title: 'a', likes: 10 })))
  await proxy.up()
  await expectDrained(follower)
  for (const page of [leader, follower]) await expectRows(page, [card('a', { title: 'a', likes: 20 })])
})

test('a controlled input keeps its caret while it writes with debounce and a peer edits the row', async () => {
  const { stream, url, browser } = await newSite([card('a', { title: 'start end' })])
  const page = await openApp(browser, url)
  await page.evaluate(() => {
    const { React, ReactDOM, streamdbReact, db, cards } = window
    function Title() {
      const { data } = streamdbReact.useLiveQuery((q) => q.from({ cards }).findOne())
      const onChange = ({ target }) =>
        db.write((tx) => tx.cards.update('a', (card) => void (card.title = target.value)), {
          debounce: { key: 'title', ms: 60_000 },
        })
      return data && React.createElement('input', { value: data.title, 'data-likes': data.likes, onChange })
    }
    ReactDOM.createRoot(document.getElementById('root')).render(React.createElement(Title))
  })
  await page.focus('input')
  await page.evaluate(() => document.querySelector('input').setSelectionRange(6, 6))
  await page.keyboard.type('in the ')
  await stream.append(put(card('a', { title: 'start end', likes: 3 })))
  await page.waitForSelector('input[data-likes="3"]')
  await page.keyboard.type('middle ')
  await page.evaluate(() => window.db.flush())
  await page.keyboard.type('!')
  expect(await page.inputValue('input')).toBe('start in the middle !end')
  expect((await stream.read()).slice(2)).toMatchObject([
    { value: { title: 'start in the middle end', likes: 3 } },
  ])
})
