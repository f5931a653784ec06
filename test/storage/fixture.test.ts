// fixtures/store-v1*.json are what the first release left in IndexedDB. Users have stores like them, so every
// later release must pass these tests with those files as they are. A new format gets fixtures of its own.
import { describe, expect, test } from 'vitest'
import sendFixture from '../fixtures/store-v1-send.json'
import fixture from '../fixtures/store-v1.json'
import { isAppend, isRead } from '../support'
import { shareBrowser, todo } from '../tabs/support'

const newSite = shareBrowser()
const { release, sentAppend, openAppend } = fixture

const VIEW = {
  a: { id: 'a', text: 'edited offline', tags: ['x'] },
  b: { id: 'b', text: 'ünïcödé 😀' },
  sent: { id: 'sent', text: 'sent' },
  open: { id: 'open', text: 'open' },
  inbox: { id: 'inbox', text: 'inbox' },
}

async function openFixture({ seenAppends, records }, laterAppends = []) {
  const site = await newSite([])
  for (const events of seenAppends) await site.stream.append(events)
  const offset = await site.stream.tail()
  for (const request of laterAppends) await fetch(site.stream.url, { method: 'POST', ...request })
  await site.outside(
    async ([name, records]) => {
      await raw.create(name, 1, ['records'])
      await raw.edit(records, name)
    },
    [`streamdb:["app","${site.proxy.urlOf(site.stream)}"]`, records],
  )
  await site.proxy.down()
  return { site, offset }
}

test('the stored format opens offline, with its rows and its outbox', async () => {
  const { site, offset } = await openFixture(fixture)
  expect(await site.outside(() => streamdb.listStores())).toMatchObject([{ name: 'app', unsentWrites: 5 }])
  const tab = await site.open(release)
  expect(await tab.call('preload')).toBe('ok')
  expect([await tab.rows(), await tab.offset(), await tab.storageErrors()]).toEqual([VIEW, offset, []])
  expect(await tab.rows('notes')).toEqual({ n: { id: 'n', x: 1, y: 2 } })
  const outbox = await tab.run((db) =>
    db.outbox.toArray.map(({ changes, state, name, args, error }) => [
      changes[0].key,
      state,
      name,
      args,
      error?.code,
    ]),
  )
  expect(outbox).toEqual([
    ['failed', 'failed', undefined, undefined, 'refused'],
    ['sent', 'sent', undefined, undefined, undefined],
    ['open', 'queued', undefined, undefined, undefined],
    ['a', 'queued', 'tidy', { reason: 'test' }, undefined],
    ['inbox', 'queued', undefined, undefined, undefined],
  ])
  await tab.run((db) => db.utils.awaitTxId('stored-txid'))
})

test.each([
  ['had reached the stream', [sentAppend, openAppend]],
  ['had not', [sentAppend]],
])('its writes go once, when the append that got no reply %s', async (_, laterAppends) => {
  const { site, offset } = await openFixture(fixture, laterAppends)
  await site.proxy.up()
  const tab = await site.live(release)
  await expect.poll(tab.outbox).toEqual(['failed'])
  expect(await tab.rows()).toEqual(VIEW)
  expect((await site.stream.read(offset)).map(({ key }) => key)).toEqual([
    'sent',
    'open',
    'a',
    'doomed',
    'inbox',
  ])
  // It goes on from its offset first. The rows were folded without edits, so they are then fetched once more.
  await expect.poll(site.readsFromStart).toBe(1)
  expect(site.proxy.requests.find(isRead).query.offset).toBe(offset)
  expect(site.proxy.requests.find(isAppend).headers).toMatchObject({
    'producer-id': openAppend.headers['producer-id'],
    'producer-seq': String(laterAppends.length),
  })
})

describe('a store of an app with `send` and undo', () => {
  const { release, records } = sendFixture
  const parse = (text) => JSON.parse(text.slice(8))
  const writes = Object.keys(records)
    .filter((key) => key.startsWith('write/'))
    .map((key) => parse(records[key]))
    .sort((a, b) => a.order - b.order)

  async function goLive(laterEvents = []) {
    const { site } = await openFixture(sendFixture)
    if (laterEvents.length) await site.stream.append(laterEvents)
    const offset = await site.stream.tail()
    await site.proxy.up()
    const tab = await site.live(release)
    await expect.poll(tab.outbox).toEqual(['unconfirmed', 'failed', 'sent', 'sent'])
    return { site, tab, offset }
  }

  test('opens offline, whole', async () => {
    const { site, offset } = await openFixture(sendFixture)
    const tab = await site.open(release)
    expect(await tab.call('preload')).toBe('ok')
    expect([await tab.offset(), await tab.storageErrors()]).toEqual([offset, []])
    expect(await tab.rows()).toEqual({
      a: { id: 'a', text: 'a' },
      early: { id: 'early', text: 'early' },
      removed: { id: 'removed', text: 'removed' },
      'by-txid': { id: 'by-txid', text: 'by-txid' },
      keyed: { id: 'keyed', text: 'by key' },
      new: { id: 'new', text: 'by key' },
      'deleted-since': { id: 'deleted-since', text: 'by key' },
    })
    const outbox = await tab.run((db) =>
      db.outbox.toArray.map(({ id, name, changes, state, attempts, error }) => {
        return {
          id,
          name,
          changes,
          state,
          attempts,
          error: error && { code: error.code, message: error.message },
        }
      }),
    )
    expect(outbox).toEqual(
      writes.map(({ id, name, changes, state, attempts, error }) => ({
        id,
        name,
        changes,
        state,
        attempts,
        error,
      })),
    )
    expect(outbox.map(({ name }) => name)).toEqual(['silent', 'refused', 'byTxid', 'byKey', 'undo', 'undo'])
    expect(await tab.run((db) => db.outbox.toArray[1].error instanceof streamdb.WriteRefusedError)).toBe(true)
  })

  test('sends only its undos, which leave alone what others have changed since', async () => {
    const { site, offset } = await goLive([todo('a', { text: 'theirs', done: true }, 'update')])
    expect((await site.stream.read(offset)).map(({ value }) => value)).toEqual([
      { id: 'removed', text: 'removed' },
      { id: 'a', text: 'theirs' },
    ])
    await expect.poll(site.readsFromStart).toBe(1)
  })

  test('confirms each sent write in the way that `send` asked for', async () => {
    const { site, tab } = await goLive()
    const names = () => tab.run((db) => db.outbox.toArray.map(({ name }) => name))
    await site.stream.append([todo('keyed', {}, 'update'), todo('by-txid', {}, 'insert', 42)])
    await expect.poll(names).toEqual(['silent', 'refused', 'byKey'])
    // The third row of that write had its event before the store was closed.
    await site.stream.append([todo('new')])
    await expect.poll(names).toEqual(['silent', 'refused'])
    await site.stream.append([todo('unconfirmed', {}, 'insert', writes[0].id)])
    await expect.poll(names).toEqual(['refused'])
  })

  test('goes on from its record of the writes that left', async () => {
    const { site } = await goLive()
    const { id } = parse(records.head)
    await expect.poll(site.head).toMatchObject({
      id,
      // Its lineage is the stored one or that of the refetch, whichever the rows had by then.
      retiredAt: { offset: await site.stream.tail() },
    })
  })
})
