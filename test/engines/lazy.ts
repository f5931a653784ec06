import { expect, test } from 'vitest'
import { rowsAreStored, startWorld, todo } from './support'

const ROWS = 10_000
const LAZY = { todos: { syncMode: 'lazy', indexes: [['list', 'rank']] } }

/** Runs in the page: the 50 highest ranks of one list, and how much text IndexedDB handed over for them. */
async function firstScreen(options) {
  let charactersRead = 0
  for (const method of ['get', 'getAll']) {
    const original = IDBObjectStore.prototype[method]
    IDBObjectStore.prototype[method] = function (...args) {
      const request = original.apply(this, args)
      request.addEventListener('success', () => (charactersRead += String(request.result).length))
      return request
    }
  }
  const { createLiveQueryCollection, eq } = window.streamdb
  const { todos } = window.openApp(options).collections
  window.screenRows = createLiveQueryCollection((q) =>
    q
      .from({ todo: todos })
      .where(({ todo }) => eq(todo.list, 3))
      .orderBy(({ todo }) => todo.rank, 'desc')
      .limit(50),
  )
  const ranks = (await window.screenRows.toArrayWhenReady()).map(({ rank }) => rank)
  return { ranks, charactersRead }
}

export function lazyRows(browser) {
  test('a first screen comes offline from a small part of the store, and then follows the stream', async () => {
    const rows = Array.from({ length: ROWS }, (_, rank) => todo(`row ${rank}`, { list: rank % 10, rank }))
    const { url, stream, proxy, openTab } = await startWorld(rows)
    const tab = await openTab(browser(), LAZY)
    await tab.evaluate(() => window.db.close())
    await rowsAreStored(tab)
    const [{ bytes }] = await tab.evaluate(() => window.streamdb.listStores())
    await proxy.down()
    await tab.leave(() => location.reload())

    const { ranks, charactersRead } = await tab.evaluate(firstScreen, { url, ...LAZY })
    expect(ranks).toEqual(Array.from({ length: 50 }, (_, place) => ROWS - 7 - 10 * place))
    expect(charactersRead).toBeGreaterThan(0)
    expect(charactersRead).toBeLessThan(bytes / 4)

    await stream.append(todo('newest', { list: 3, rank: ROWS }))
    await proxy.up()
    await expect.poll(() => tab.evaluate(() => window.screenRows.toArray[0].id)).toBe('newest')
  })
}
