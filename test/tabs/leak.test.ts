import { expect, test } from 'vitest'
import { cdpOf } from '../support'
import { shareBrowser } from './support'

const newSite = shareBrowser()
const CYCLES = 1000

/** Closes databases at every stage of their lives. */
async function cycle(_, { url, from, to }) {
  const stages = [
    () => {},
    (db) => void db.preload().catch(() => {}),
    (db) => db.preload(),
    (db) => void db.collections.todos.subscribeChanges(() => {}),
    (db, index) => (db.subscribeStatus(() => {}), window.sleep(index % 7)),
    (db) => (void db.utils.awaitTxId('never', 60_000).catch(() => {}), db.preload()),
    (db) => db.sync(),
    (db, index) => void db.collections.todos.insert({ id: `w${index}`, text: '' }),
    async (db, index) => {
      const follower = openApp({ url })
      closed.push(new WeakRef(follower))
      await follower.write((tx) => tx.todos.insert({ id: `w${index}`, text: '' })).saved
      await Promise.all([db.preload(), follower.close()])
    },
    (db) => db.preload().then(() => db.pause()),
  ]
  const closed = (window.closedDbs ??= [])
  for (let index = from; index < to; index++) {
    const db = openApp({ url, idle: true })
    closed.push(new WeakRef(db), new WeakRef(db.collections.todos))
    await stages[index % stages.length](db, index)
    await db.close()
  }
}

test('nothing outlives close(), after 1,000 cycles', { timeout: 240_000 }, async () => {
  const site = await newSite()
  const tab = await site.open({ idle: true })
  const { url } = tab.config
  await tab.run(() => void (window.held = watchResources()))
  await tab.run(cycle, { url, from: 0, to: CYCLES })

  const nothing = { timers: 0, listeners: 0, channels: 0, connections: 0, transactions: 0, requests: 0 }
  expect(await tab.run(() => held())).toEqual(nothing)
  await expect.poll(site.locks).toBe(0)
  await expect.poll(() => site.proxy.open()).toEqual([])
  const cdp = await cdpOf(tab.page)
  const survivors = async () => {
    await cdp.send('HeapProfiler.collectGarbage')
    return tab.run(() => closedDbs.filter((ref) => ref.deref()).length)
  }
  await expect.poll(survivors).toBe(0)

  // The counters do see a database that is open, and every write above was kept.
  const last = await (await tab.beside({ idle: false })).reaches({ connection: 'live', pendingWrites: 0 })
  expect(await last.run(() => Object.keys(held()).filter((kind) => held()[kind]))).toEqual(
    expect.arrayContaining(['timers', 'listeners', 'channels', 'connections']),
  )
  expect(await site.keysOnStream()).toHaveLength(1 + CYCLES / 5)
})
