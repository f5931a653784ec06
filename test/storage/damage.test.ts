import { describe, expect, test } from 'vitest'
import { faults, isAppend } from '../support'
import { allShow, todo, shareBrowser } from '../tabs/support'

const newSite = shareBrowser()

/** A closed store with a checkpoint, two log records and an unsent write, which may have been tried. */
async function storedSite() {
  const site = await newSite([todo('a', { text: 'in the page' })])
  const tab = await site.live()
  for (const id of ['b', 'c']) {
    await site.stored()
    await site.stream.append(todo(id))
  }
  await site.stored()
  const refusing = site.proxy.rule(isAppend, faults.reset())
  await tab.insert('w')
  await tab.call('close')
  refusing.remove()
  return { site, tab, records: await site.records() }
}

const DAMAGES = {
  'cut short': (text) => text.slice(0, text.length / 2),
  'changed into other valid JSON': (text) =>
    text.replace('"text":', '"tixt":').replace('"revision":', '"revision":1'),
  'not a string': () => ({ garbage: [1] }),
  missing: () => null,
}

describe.each([
  ['a page', (keys) => keys.find((key) => key.startsWith('page/'))],
  ['the first log record', (keys) => keys.find((key) => key.startsWith('log/'))],
  ['the last log record', (keys) => keys.findLast((key) => key.startsWith('log/'))],
  ['the head', () => 'head'],
])('%s', (_, choose) => {
  test.each(Object.keys(DAMAGES))(
    'that is %s: the rows are refetched, and the outbox is kept',
    async (damage) => {
      const { site, tab, records } = await storedSite()
      const key = choose(Object.keys(records))
      await site.outside((records) => raw.edit(records), { [key]: DAMAGES[damage](records[key]) })

      const next = await tab.beside()
      await next.reaches({ ready: true, pendingWrites: 0, persistent: true })
      expect(await next.rows()).toMatchObject({
        a: { text: 'in the page' },
        b: { text: 'b' },
        c: { text: 'c' },
        w: {},
      })
      expect([await site.keysOnStream(), site.readsFromStart()]).toEqual([['a', 'b', 'c', 'w'], 2])
      // With no head, a store looks new.
      expect(await next.errors()).toEqual(key === 'head' && damage === 'missing' ? [] : ['storage-damaged'])

      const mended = await next.reopen()
      await mended.call('sync')
      expect([await mended.errors(), site.readsFromStart()]).toEqual([[], 2])
    },
  )
})

test('damage that a second tab finds is mended from the first tab’s memory', async () => {
  const { site, tab, records } = await storedSite()
  const leader = await (await tab.beside()).reaches({ connection: 'live', pendingWrites: 0 })
  await site.outside(
    (key) => raw.edit({ [key]: 'garbage' }),
    Object.keys(records).find((key) => key.startsWith('page/')),
  )
  await allShow([await leader.beside()], ['a', 'b', 'c', 'w'])
  expect(site.readsFromStart()).toBe(1)
})

test('a store in which every record is garbage starts afresh, and is whole the next time', async () => {
  const { site, tab, records } = await storedSite()
  await site.outside(
    (records) => raw.edit(records),
    Object.fromEntries(Object.keys(records).map((key) => [key, '{"x'])),
  )
  const next = await tab.beside()
  expect([await next.call('preload'), await next.ids()]).toEqual(['ok', ['a', 'b', 'c']])
  expect(new Set(await next.errors())).toEqual(new Set(['storage-damaged']))
  expect([await next.insert('x'), await next.confirmed('x')]).toEqual(['ok', 'ok'])

  const mended = await next.reopen()
  await mended.call('sync')
  expect(await mended.errors()).toEqual([])
  expect(await site.outside(() => streamdb.listStores())).toMatchObject([{ unsentWrites: 0 }])
})
