import { expect, test } from 'vitest'
import { sleep } from '../support'
import { allShow, todo, shareBrowser } from './support'

const newSite = shareBrowser()

test.each([
  ['version', { version: 1 }, { version: 2 }],
  ['updates', { state: 'plain' }, { state: 'merging' }],
])(
  'two releases that differ in %s run together, refetch once, and lose no write',
  async (_, older, newer) => {
    const site = await newSite()
    const old = await site.live(older)
    await site.stored()
    const tabs = [old, ...(await site.tabs(2, newer))]
    const ids = ['a']
    const writeInAll = async (round) => {
      for (const [index, tab] of tabs.entries()) {
        ids.push(`${round}-${index}`)
        expect(await tab.insert(ids.at(-1))).toBe('ok')
      }
    }
    await writeInAll('online')
    await site.proxy.down()
    await writeInAll('offline')
    await site.proxy.up()
    for (const tab of tabs) await expect.poll(tab.outbox).toEqual([])
    await allShow(tabs, ids)
    await sleep(500)
    expect((await site.keysOnStream()).sort()).toEqual(ids.sort())
    expect([site.readsFromStart(), site.connections()]).toEqual([2, 2])

    await site.proxy.down()
    await old.insert('parting')
    await old.page.close()
    await site.proxy.up()
    await expect.poll(async () => (await site.keysOnStream()).sort()).toEqual([...ids, 'parting'].sort())
  },
)

test('two versions that start together on an empty store settle', async () => {
  const site = await newSite()
  const first = await site.open({ version: 1, idle: true })
  const tabs = [first, await first.beside({ version: 2 })]
  await first.run(() => Promise.all(dbs.map((db) => db.preload())))
  await site.stream.append(todo('b'))
  await allShow(tabs, ['a', 'b'])
  await sleep(500)
  expect(site.readsFromStart()).toBe(2)
})

test('the older release can confirm its writes after the newer has gone', async () => {
  const site = await newSite()
  const old = await site.live({ version: 1 })
  await site.stored()
  await (await (await old.beside({ version: 2 })).reaches({ connection: 'live' })).call('close')
  await old.insert('w')
  expect(await old.confirmed('w')).toBe('ok')
  const next = await old.reopen({ version: 2 })
  await next.call('sync')
  await expect.poll(next.outbox).toEqual([])
  expect(await site.keysOnStream()).toEqual(['a', 'w'])
})

test('an older leader reads and sends a collection that it does not know', async () => {
  const site = await newSite()
  const old = await site.live()
  const newer = await site.live({ state: 'withNotes' })
  await site.stream.append({ type: 'note', key: 'n', value: { id: 'n' }, headers: { operation: 'insert' } })
  await expect.poll(() => newer.rows('notes')).toEqual({ n: { id: 'n' } })
  await newer.run((db) => db.write((tx) => tx.notes.update('n', (note) => void (note.seen = true))).confirmed)
  expect((await site.stream.read()).at(-1).value).toEqual({ id: 'n', seen: true })
  expect([await old.leads(), await old.errors(), site.readsFromStart()]).toEqual([true, [], 1])
})

test("an older leader sends a newer tab's writes, which its own schema would reject", async () => {
  const site = await newSite()
  const old = await site.live()
  const newer = await site.live({ state: 'withoutText' })
  const outcomes = await newer.run((db) => {
    const insert = db.write((tx) => tx.todos.insert({ id: 'w' }))
    const update = db.write((tx) => tx.todos.update('a', (row) => void delete row.text))
    return Promise.all([insert, update].map(({ confirmed }) => outcome(confirmed)))
  })
  expect(outcomes).toEqual(['ok', 'ok'])
  expect([await newer.rows(), await old.rows()]).toEqual([{ a: { id: 'a' }, w: { id: 'w' } }, {}])
})
