import { beforeAll, describe, expect, test } from 'vitest'
import { DRIVERS, newFile, startNode } from '../sqlite/drivers'
import { shareBrowser } from '../tabs/support'

const newSite = shareBrowser()

function addHelpers() {
  globalThis.transact = (store, work, signal = new AbortController().signal) =>
    store.transact(async (tx) => work(tx), { durable: false, signal })
  globalThis.everything = (store) => transact(store, (tx) => tx.list('', '~'))
}

/** Each of these gives a call that runs the text of a function, there, on a new adapter. */
async function inBrowser(backend) {
  const site = await newSite()
  await site.outside(addHelpers)
  return (work) => site.outside(`(${work})(storageOf({ backend: '${backend}', name: crypto.randomUUID() }))`)
}

async function inNode(driver) {
  const { run } = startNode(driver)
  await run(`(${addHelpers})`)
  return (work) =>
    run(
      `async (app, place) => (${work})(app.sqliteStorage(await app.connect(place), 'test'))`,
      newFile(driver),
    )
}

describe.each(['memory', 'indexedDB', ...DRIVERS])('the %s adapter', (backend) => {
  let onAdapter
  beforeAll(async () => {
    onAdapter = await (DRIVERS.includes(backend) ? inNode(backend) : inBrowser(backend))
  }, 600_000)

  /** Runs `work(store, adapter)` on a new store for the stream "s". */
  const onStore = (work) =>
    onAdapter(`async (adapter) => (${work})(await adapter.open('s', () => (adapter.lost = true)), adapter)`)

  test('reads its own changes inside a transaction, and returns what the work does', async () => {
    const seen = await onStore((store) =>
      transact(store, async (tx) => {
        const missing = await tx.get('a')
        tx.put('a', '1')
        tx.put('a', '2')
        tx.put('b', '3')
        tx.delete('b')
        return [missing, await tx.get('a'), await tx.get('b'), await tx.list('a', 'z')]
      }),
    )
    expect(seen).toEqual([undefined, '2', undefined, [['a', '2']]])
  })

  test('lists and deletes half-open ranges, in code unit order', async () => {
    const seen = await onStore(async (store) => {
      await transact(store, (tx) => ['b', 'a/2', 'a/10', 'B', 'a', 'c'].forEach((key) => tx.put(key, key)))
      const listed = await transact(store, (tx) => tx.list('B', 'b'))
      await transact(store, (tx) => tx.delete('a/', 'b'))
      return [listed, await everything(store)].map((entries) => entries.map(([key]) => key))
    })
    expect(seen).toEqual([
      ['B', 'a', 'a/10', 'a/2'],
      ['B', 'a', 'b', 'c'],
    ])
  })

  test('keeps any string as it is, over a close', async () => {
    const same = await onStore(async (store, adapter) => {
      const values = ['', '\0\n', '😀\ud800', 'é'.repeat(2_000_000)]
      await transact(store, (tx) => values.forEach((value, index) => tx.put(`${index}`, value)))
      store.close()
      const entries = await everything(await adapter.open('s', () => {}))
      return entries.map(([, value], index) => value === values[index])
    })
    expect(same).toEqual([true, true, true, true])
  })

  test('writes nothing if the work throws, or the signal aborts', async () => {
    const seen = await onStore(async (store) => {
      await transact(store, (tx) => tx.put('kept', '1'))
      const controller = new AbortController()
      const spoil = (end) => async (tx) => {
        tx.put('new', '1')
        tx.delete('kept')
        await tx.get('new')
        end()
      }
      const results = await Promise.allSettled([
        transact(
          store,
          spoil(() => {
            throw new DOMException('Injected by the test.', 'DataError')
          }),
        ),
        transact(
          store,
          spoil(() => controller.abort()),
          controller.signal,
        ),
        transact(
          store,
          spoil(() => {}),
          AbortSignal.abort(),
        ),
      ])
      return [results.map(({ status }) => status), results[0].reason.name, await everything(store)]
    })
    expect(seen).toEqual([['rejected', 'rejected', 'rejected'], 'DataError', [['kept', '1']]])
  })

  test('never overlaps transactions, also from two connections', async () => {
    const count = await onStore(async (store, adapter) => {
      const stores = [store, await adapter.open('s', () => {})]
      const increment = async (tx) => tx.put('count', String(Number((await tx.get('count')) ?? 0) + 1))
      await Promise.all(Array.from({ length: 40 }, (_, index) => transact(stores[index % 2], increment)))
      return transact(store, (tx) => tx.get('count'))
    })
    expect(count).toBe('40')
  })

  test('finishes a running transaction at close, and refuses the next', async () => {
    const seen = await onStore(async (store, adapter) => {
      const running = transact(store, async (tx) => tx.put('a', (await tx.get('a')) ?? '1'))
      store.close()
      const results = await Promise.allSettled([running, everything(store)])
      return [
        results.map(({ status }) => status),
        await everything(await adapter.open('s', () => {})),
        adapter.lost,
      ]
    })
    expect(seen).toEqual([['fulfilled', 'rejected'], [['a', '1']], undefined])
  })

  test('removes one stream’s store, and tells those who have it open', async () => {
    const seen = await onStore(async (store, adapter) => {
      const other = await adapter.open('other', () => {})
      await transact(store, (tx) => tx.put('a', 'mine'))
      await transact(other, (tx) => tx.put('b', 'theirs'))
      await adapter.remove('s')
      await adapter.remove('never made')
      return [adapter.lost, await everything(await adapter.open('s', () => {})), await everything(other)]
    })
    expect(seen).toEqual([true, [], [['b', 'theirs']]])
  })
})
