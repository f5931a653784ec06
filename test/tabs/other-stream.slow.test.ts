import { describe, expect, test } from 'vitest'
import { faults, hide, show } from '../support'
import { allShow, shareBrowser, todo } from './support'

const newSite = shareBrowser()

/** Stands for a server on which the query picks the stream. */
function routeByQuery() {
  const { fetch } = window
  window.fetch = (url, init) => {
    const { search, searchParams } = new URL(url)
    return fetch(searchParams.get('board') + search, init)
  }
}

async function twoBoards(config = {}) {
  const site = await newSite()
  const streams = [site.stream, await site.server.createStream([todo('x'), todo('y')])]
  const urlOf = (board, token) =>
    `${site.proxy.url}/s?${new URLSearchParams({ board: site.proxy.urlOf(streams[board]), token })}`
  const open = (board, { token = '', ...more } = {}) =>
    site.open({ url: urlOf(board, token), before: routeByQuery, ...config, ...more })
  const keysOn = async (board) => (await streams[board].read()).map(({ key }) => key)
  return { site, streams, urlOf, open, keysOn }
}

describe('two tabs whose queries pick different streams', () => {
  test.each([
    ['both shown', () => {}, {}],
    ['the first hidden', (first) => hide(first.page), {}],
    ['the second hidden', () => {}, { hidden: true, pauseWhenHidden: false }],
  ])('each show and write only their own, with %s', async (_, prepare, config) => {
    const { streams, open, keysOn } = await twoBoards()
    const first = await (await open(0)).reaches({ connection: 'live' })
    await prepare(first)
    const second = await open(1, config)
    expect(await second.insert('z')).toBe('ok')
    await second.reaches({ upToDate: true, persistent: true })
    expect([await second.confirmed('z'), await second.ids()]).toEqual(['ok', ['x', 'y', 'z']])

    await show(first.page)
    await first.reaches({ upToDate: true, persistent: false, error: 'storage-taken' })
    expect([await first.insert('b'), await first.confirmed('b')]).toEqual(['storage-taken', 'ok'])
    await Promise.all([streams[0].append(todo('c')), streams[1].append(todo('w'))])
    await allShow([first], ['a', 'b', 'c'])
    await allShow([second], ['w', 'x', 'y', 'z'])
    expect([await keysOn(0), await keysOn(1)]).toEqual([
      ['a', 'b', 'c'],
      ['x', 'y', 'z', 'w'],
    ])
  })

  test('each keep their own lazy rows', async () => {
    const { streams, open } = await twoBoards({ state: 'lazy' })
    await streams[0].append([1, 2].map((rank) => todo(`a${rank}`, { rank })))
    await streams[1].append([3, 4].map((rank) => todo(`x${rank}`, { rank })))
    const top = (tab) => tab.run((db) => topRanks(db, 10))
    const first = await (await open(0)).reaches({ connection: 'live' })
    const second = await (await open(1)).reaches({ upToDate: true })
    await first.reaches({ persistent: false })
    await expect.poll(() => top(second)).toEqual([4, 3])
    await expect.poll(() => top(first)).toEqual([2, 1])
  })

  test('send what they wrote offline each to their own', async () => {
    const { site, open, keysOn } = await twoBoards()
    const first = await (await open(0)).reaches({ connection: 'live' })
    await site.stored()
    await site.proxy.down()
    const second = await open(1)
    expect([await first.insert('b'), await second.insert('z')]).toEqual(['ok', 'ok'])
    await site.proxy.up()
    await expect.poll(() => keysOn(1)).toEqual(['x', 'y', 'z'])
    await expect.poll(() => keysOn(0)).toEqual(['a', 'b'])
    await allShow([first], ['a', 'b'])
    await allShow([second], ['x', 'y', 'z'])
  })

  test('keep the write that one could not save from the other’s stream, once that one has left', async () => {
    const { site, open, keysOn } = await twoBoards()
    const first = await (await open(0)).reaches({ connection: 'live' })
    const second = await (await open(1)).reaches({ upToDate: true })
    await first.reaches({ error: 'storage-taken' })
    await first.run((db) => db.pause())
    await first.insert('b')
    await first.page.reload()
    await expect.poll(second.outbox).toEqual(['failed'])
    expect([await keysOn(0), await keysOn(1), site.connections()]).toEqual([['a'], ['x', 'y'], 1])
  })
})

describe('tabs whose queries differ only in a token', () => {
  const WELL = { connection: 'live', persistent: true, error: undefined }

  test('go on sharing their store and connection', async () => {
    const { site, open, keysOn } = await twoBoards()
    const first = await (await open(0, { token: '1' })).reaches({ connection: 'live' })
    const second = await (await open(0, { token: '2' })).reaches({ transport: 'tab', upToDate: true })
    expect([await second.insert('b'), await second.confirmed('b')]).toEqual(['ok', 'ok'])
    await allShow([first, second], ['a', 'b'])
    await expect.poll(site.connections).toBe(1)
    expect([await keysOn(0), await first.errors(), await second.errors()]).toEqual([['a', 'b'], [], []])
    expect(site.readsFromStart()).toBe(1)
  })

  test('keep their store when the stream is re-created', async () => {
    const { site, open } = await twoBoards()
    const first = await (await open(0, { token: '1' })).reaches(WELL)
    const second = await (await open(0, { token: '2' })).reaches({ transport: 'tab', upToDate: true })
    await site.stream.delete()
    await site.stream.create()
    await site.stream.append(todo('x'))
    site.proxy.resetOpen()
    await allShow([first, second], ['x'])
    expect([await second.insert('w'), await second.confirmed('w')]).toEqual(['ok', 'ok'])
    for (const tab of [first, second]) await tab.reaches(WELL)
  })

  test.each([
    ['after it has followed another with that token', true],
    ['before it has had any rows', false],
  ])('follow the one with a good token, where one’s is refused %s', async (_, hasFollowed) => {
    const { site, open, keysOn } = await twoBoards()
    if (hasFollowed) await (await open(0, { token: '1' })).reaches(WELL)
    const refuse = () => site.proxy.rule(({ query }) => query.token === '1', faults.respond(401))
    if (!hasFollowed) refuse()
    const old = await open(0, { token: '1' })
    if (hasFollowed) {
      await old.reaches({ transport: 'tab', upToDate: true })
      refuse()
      site.proxy.resetOpen()
    }
    await old.reaches({ connection: 'unauthorized' })
    await open(0, { token: '2' })
    await site.stream.append(todo('b'))
    await allShow([old], ['a', 'b'])
    expect([await old.insert('w'), await old.confirmed('w')]).toEqual(['ok', 'ok'])
    await old.reaches(WELL)
    expect(await keysOn(0)).toEqual(['a', 'b', 'w'])
  })
})
