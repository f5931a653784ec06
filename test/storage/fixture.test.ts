// fixtures/store-v1.json is what the first release left in IndexedDB. Users have stores like it, so every
// later release must pass these tests with that file as it is. A new format gets a fixture of its own.
import { expect, test } from 'vitest'
import fixture from '../fixtures/store-v1.json'
import { isAppend, isRead } from '../support'
import { shareBrowser } from '../tabs/support'

const newSite = shareBrowser()
const { release, seenAppends, sentAppend, openAppend, records } = fixture

const VIEW = {
  a: { id: 'a', text: 'edited offline', tags: ['x'] },
  b: { id: 'b', text: 'ünïcödé 😀' },
  sent: { id: 'sent', text: 'sent' },
  open: { id: 'open', text: 'open' },
  inbox: { id: 'inbox', text: 'inbox' },
}

async function openFixture(laterAppends) {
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
  const { site, offset } = await openFixture([])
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
  const { site, offset } = await openFixture(laterAppends)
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
  expect([site.proxy.requests.find(isRead).query.offset, site.readsFromStart()]).toEqual([offset, 0])
  expect(site.proxy.requests.find(isAppend).headers).toMatchObject({
    'producer-id': openAppend.headers['producer-id'],
    'producer-seq': String(laterAppends.length),
  })
})
