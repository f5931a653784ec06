import { describe, expect, test } from 'vitest'
import { faults, isAppend, until } from '../support'
import { allShow, todo, shareBrowser } from '../tabs/support'
import { storeHolds, worksInMemory, write } from './checks'

const newSite = shareBrowser()
const impatient = { timeouts: { storageMs: 1000 } }

test.each([
  ['is missing', () => void Object.defineProperty(window, 'indexedDB', { value: undefined })],
  [
    'throws when touched',
    () => void Object.defineProperty(window, 'indexedDB', { get: raw.failing('SecurityError') }),
  ],
  ['denies open', () => raw.replace(IDBFactory.prototype, 'open', raw.failing('SecurityError'))],
  [
    'gives a request that is not one',
    () => raw.replace(IDBFactory.prototype, 'open', () => new EventTarget()),
  ],
  [
    'fails every upgrade',
    () =>
      raw.replace(IDBFactory.prototype, 'open', (open, ...args) => {
        const request = open(...args)
        queueMicrotask(() => request.addEventListener('upgradeneeded', () => request.transaction.abort()))
        return request
      }),
  ],
])('where IndexedDB %s, it syncs in memory with one error', async (_, before) => {
  const site = await newSite()
  const tab = await site.open({ before })
  await worksInMemory(site, tab, 'storage-failed')
  expect(await tab.call('close')).toBe('ok')
})

test('where open is never answered, it syncs in memory after the deadline, and stores once it is', async () => {
  const site = await newSite()
  await (await site.live()).call('close')
  await site.outside(() => raw.holdOpening())
  const tab = await site.open(impatient)
  await worksInMemory(site, tab, 'storage-failed')
  const closing = await tab.beside()
  expect([...(await write(site, closing, 'x')), await closing.call('close')]).toEqual([
    'storage-failed',
    'ok',
    'ok',
  ])
  await site.outside(() => release())
  await tab.reaches({ persistent: true, error: undefined })
  await storeHolds(site, tab, ['a', 'b', 'w', 'x'])
})

test('where no transaction finishes, the view and the sending go on, and it stores again later', async () => {
  const site = await newSite()
  const tabs = await site.tabs(2, impatient)
  await site.stored()
  await site.outside(() => raw.holdTransaction())
  await site.stream.append(todo('b'))
  expect(await write(site, tabs[1], 'w')).toEqual(['storage-failed', 'ok'])
  await allShow(tabs, ['a', 'b', 'w'])
  for (const tab of tabs) await tab.reaches({ persistent: false })

  site.proxy.rule(isAppend, faults.respond(503))
  expect(await tabs[0].insert('unsent')).toBe('storage-failed')
  await site.outside(() => release())
  for (const tab of tabs) await tab.reaches({ persistent: true, pendingWrites: 1 })
  await expect.poll(site.connections).toBe(1)
  await tabs[1].page.close()
  await storeHolds(site, tabs[0], ['a', 'b', 'unsent', 'w'])
})

describe('a store that fails while live', () => {
  const breakages = {
    'loses its connection, and will not reopen': () => {
      raw.replace(IDBDatabase.prototype, 'transaction', raw.failing('InvalidStateError'))
      raw.replace(IDBFactory.prototype, 'open', raw.failing('UnknownError'))
    },
    'commits without saying so': () =>
      raw.replace(
        IDBTransaction.prototype,
        'addEventListener',
        (listen, type, ...rest) => type !== 'complete' && listen(type, ...rest),
      ),
    'throws at every put': () => raw.replace(IDBObjectStore.prototype, 'put', raw.failing('UnknownError')),
    'aborts every transaction that writes': () =>
      raw.replace(IDBObjectStore.prototype, 'put', function (put, ...args) {
        const request = put(...args)
        this.transaction.abort()
        return request
      }),
  }

  test.each(Object.keys(breakages))('and %s is written again once it works', async (how) => {
    const site = await newSite()
    const tab = await site.live(impatient)
    await site.stored()
    await tab.run(breakages[how])
    await site.stream.append(todo('b'))
    await tab.reaches({ persistent: false })
    expect(await write(site, tab, 'w')).toEqual(['storage-failed', 'ok'])
    expect(await tab.errors()).toEqual(['storage-failed'])
    await tab.run(() => repair())
    await tab.reaches({ persistent: true, error: undefined })
    const next = await storeHolds(site, tab, ['a', 'b', 'w'])
    expect(await next.outbox()).toEqual([])
  })

  test('is retried with a backoff, however busy the stream is', async () => {
    const site = await newSite()
    const tab = await site.live()
    await tab.run(breakages['loses its connection, and will not reopen'])
    await site.stream.append(todo('b'))
    await tab.reaches({ persistent: false })
    await tab.run(() => void (calls.length = 0))
    let appends = 0
    await until(
      async () => (await site.stream.append(todo(`r${appends++}`)), tab.run(() => calls.length >= 3)),
      { timeoutMs: 30_000 },
    )
    const [, second, third] = await tab.run(() => calls)
    // At the least, the third wait is half of 250 ms doubled twice.
    expect(third - second).toBeGreaterThan(450)
  })

  test('is tried once more by close()', async () => {
    const site = await newSite()
    const tab = await site.live()
    await site.stored()
    await tab.run(breakages['throws at every put'])
    await site.stream.append(todo('b'))
    await tab.reaches({ persistent: false })
    await site.proxy.down()
    await tab.run((db) => (repair(), db.close()))
    const next = await (await tab.beside()).reaches({ ready: true })
    expect(await next.ids()).toEqual(['a', 'b'])
  })

  test('once, is reopened with no error', async () => {
    const site = await newSite()
    const tab = await site.live()
    await site.stored()
    await tab.run(() =>
      raw.replace(IDBDatabase.prototype, 'transaction', function (transaction, ...args) {
        repair()
        this.close()
        return transaction(...args)
      }),
    )
    expect([await tab.insert('w'), await tab.confirmed('w'), await tab.errors()]).toEqual(['ok', 'ok', []])
  })
})

test('a request that fails while its transaction commits gives its own error', async () => {
  const site = await newSite()
  const name = await site.outside(async () => {
    const store = await storageOf({}).open('s', () => {})
    // Adding a key twice is a failure that a browser reports on the request.
    raw.replace(IDBObjectStore.prototype, 'put', function (_, value, key) {
      return this.add(value, key)
    })
    const work = async (tx) => ['1', '2'].forEach((value) => tx.put('key', value))
    const options = { durable: false, signal: new AbortController().signal }
    return store.transact(work, options).catch((error) => error.name)
  })
  expect(name).toBe('ConstraintError')
})
