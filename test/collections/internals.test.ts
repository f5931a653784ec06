// What src/collections takes for granted about TanStack DB, beyond its documentation. Run it on every upgrade.
import {
  BTreeIndex,
  createCollection,
  createEffect,
  createLiveQueryCollection,
  createLiveQueryObserver,
  createTransaction,
  eq,
  getActiveTransaction,
  gt,
  IR,
  Query,
} from '@tanstack/db'
import { describe, expect, test, vi } from 'vitest'
import {
  amendMutations,
  createPublicationScope,
  despiteTransactions,
  detachListeners,
  errorOf,
  fillBlank,
  forgetTransactions,
  globalKeyOf,
  heldRow,
  holdEvents,
  isBlank,
  isKeptLoading,
  joinedTransaction,
  keepWindowsLoading,
  onFirstUse,
  onWatcher,
  outliveErrors,
  resultShapeOf,
  rootSourcesOf,
  requireInternals,
  RowIndex,
  showError,
  untrackedTransaction,
} from '../../src/collections/internals'
import { followsEarlierPage } from '../../src/collections/internals/ties'
import { compareRows } from '../../src/collections/ordering'

requireInternals()

let count = 0
const microtasks = () => new Promise(setImmediate)

/** A collection that is set up as a feed's is. */
function source(config = {}, handlers = {}, isReady = true) {
  let api
  const collection = createCollection({
    id: `source-${++count}`,
    getKey: (row) => row.id,
    startSync: true,
    gcTime: 0,
    sync: { rowUpdateMode: 'full', sync: (given) => ((api = given), handlers) },
    ...config,
  })
  if (isReady) api.markReady()
  function put(...rows) {
    api.begin()
    for (const row of rows) api.write(row.id ? { type: 'update', value: row } : { type: 'delete', key: row })
    return api.commit()
  }
  return { collection, put, api }
}

function listen(collection) {
  const batches = []
  collection.subscribeChanges((changes) => batches.push(changes.map(({ type, key }) => `${type} ${key}`)), {
    includeInitialState: false,
  })
  return batches
}

const persisting = (change) => createTransaction({ mutationFn: () => new Promise(() => {}) }).mutate(change)

describe('the sync API', () => {
  test('takes an update as an insert, replaces the whole row, and ignores a delete of nothing', () => {
    const { collection, put } = source()
    const batches = listen(collection)
    put({ id: 'a', x: 1 }, 'missing')
    put({ id: 'a', y: 2 })
    put({ id: 'a', y: 2 })
    expect(batches).toEqual([['insert a'], ['update a']])
    expect(collection.get('a')).not.toHaveProperty('x')
  })

  test('adds the $ fields that on-demand filters imitate, and keeps ours', async () => {
    const { collection, put } = source()
    const query = createLiveQueryCollection((q) => q.from({ row: collection }))
    await query.preload()
    put({ id: 'a' }, { id: 'b', $synced: false, $hasPendingWrites: true, $origin: 'local' })
    const $collectionId = collection.id
    const rows = [
      { id: 'a', $key: 'a', $collectionId, $hasPendingWrites: false, $origin: 'remote' },
      { id: 'b', $key: 'b', $collectionId, $hasPendingWrites: true, $origin: 'local' },
    ]
    expect([collection.toArray, query.toArray]).toMatchObject([rows, rows])
  })

  test('never cleans up a collection whose gcTime is 0', async () => {
    vi.useFakeTimers()
    const { collection } = source()
    collection.subscribeChanges(() => {}).unsubscribe()
    await vi.advanceTimersByTimeAsync(3_600_000)
    vi.useRealTimers()
    expect(collection.status).toBe('ready')
  })

  test('holds commits while a transaction persists, except under despiteTransactions', () => {
    const { collection, put } = source()
    persisting(() => collection.insert({ id: 'mine' }))
    expect([put({ id: 'a' }) === true, collection.has('a')]).toEqual([false, false])
    despiteTransactions(collection, () => put({ id: 'b' }))
    put({ id: 'c' })
    expect([...collection.keys()].sort()).toEqual(['a', 'b', 'mine'])
  })

  test('despiteTransactions lasts until the outermost call ends', () => {
    const { collection, put } = source()
    persisting(() => collection.insert({ id: 'mine' }))
    despiteTransactions(collection, () => {
      despiteTransactions(collection, () => put({ id: 'a' }))
      put({ id: 'b' })
    })
    put({ id: 'c' })
    expect([...collection.keys()].sort()).toEqual(['a', 'b', 'mine'])
  })

  test('an empty commit lets in those that were held', () => {
    const { collection, put } = source()
    persisting(() => collection.insert({ id: 'mine' }))
    put({ id: 'a' })
    despiteTransactions(collection, () => put())
    expect(collection.has('a')).toBe(true)
  })

  test('deleting the keys from forgetTransactions empties a collection in one batch', () => {
    const { collection, put } = source()
    put({ id: 'a' }, { id: 'hidden' })
    persisting(() => [collection.insert({ id: 'mine' }), collection.delete('hidden')])
    put({ id: 'held' })
    const batches = listen(collection)
    put(...forgetTransactions(collection))
    expect([collection.size, batches]).toEqual([0, [['delete a', 'delete mine']]])
  })

  test.each([
    ['BTreeIndex gives nulls', BTreeIndex, ['a', 'b']],
    ['RowIndex gives none', RowIndex, ['a']],
  ])('for gt on an index built by a descending order, %s', async (_, defaultIndexType, keys) => {
    const { collection, put } = source({ autoIndex: 'eager', defaultIndexType })
    put({ id: 'a', n: 5 }, { id: 'b', n: null })
    await createLiveQueryCollection((q) =>
      q
        .from({ row: collection })
        .orderBy(({ row }) => row.n, 'desc')
        .limit(1),
    ).preload()
    const found = collection.currentStateAsChanges({ where: gt(new IR.PropRef(['n']), 3) })
    expect(found.map(({ key }) => key).sort()).toEqual(keys)
  })

  test('errorOf gives what showError was given, until the collection is ready', () => {
    const { collection, api } = source({}, {}, false)
    const error = new Error('No.')
    expect(errorOf(collection)).toBeUndefined()
    showError(collection, error)
    expect(errorOf(collection)).toBe(error)
    api.markReady()
    expect(errorOf(collection)).toBeUndefined()
  })
})

test.each([
  ['stops queries, effects and transactions', false],
  ['stops none of them under outliveErrors', true],
])('an error %s', async (_, outlives) => {
  const log = vi.spyOn(console, 'error').mockImplementation(() => {})
  const { collection, put } = source(outlives ? { id: 'stream-db:ours' } : {}, {}, false)
  if (outlives) outliveErrors(collection, () => false)
  const query = (q) => q.from({ row: collection })
  const before = createLiveQueryCollection(query)
  listen(before)
  const effect = createEffect({ query, onEnter() {}, onSourceError() {} })
  const statuses = []
  collection.on('status:change', ({ status }) => statuses.push(status))
  showError(collection, new Error('No.'))
  const after = createLiveQueryCollection(query)
  listen(after)
  put({ id: 'a' })
  log.mockRestore()
  for (const { status, size } of [before, after]) expect([status, size]).toEqual(['error', Number(outlives)])
  expect([effect.disposed, statuses]).toEqual([!outlives, ['error']])
  const insert = () => persisting(() => collection.insert({ id: 'b' }))
  if (outlives) insert()
  else expect(insert).toThrow(/error state/)
  await effect.dispose()
})

describe('a first fill', () => {
  const rows = ['c', 'a', 'd', 'b'].map((id, n) => ({ id, n, ...(id === 'd' && { $synced: false }) }))
  const ways = [
    ({ put }) => put(...rows),
    ({ collection }) => fillBlank(collection, (put) => rows.forEach((row) => put(row, row.id))),
  ]
  const twin = (config) => source({ id: 'twin', autoIndex: 'eager', defaultIndexType: RowIndex, ...config })

  test.each([
    ['by key', {}],
    ['by a compare', { compare: (a, b) => b.n - a.n }],
  ])('in order %s, shows and tells what a commit does, then and later', async (_, config) => {
    const outcomes = []
    for (const fill of ways) {
      const { collection, put } = twin(config)
      const window = createLiveQueryCollection((q) =>
        q
          .from({ row: collection })
          .orderBy(({ row }) => row.n)
          .limit(2),
      )
      await window.preload()
      const seen = []
      collection.subscribeChanges((changes) => seen.push(changes))
      const steps = [
        () => fill({ collection, put }),
        () => put({ id: 'a', n: 9 }, 'c', { id: 'e', n: 2.5 }),
        () => persisting(() => collection.update('b', (row) => void (row.n = -1))),
      ]
      for (const step of steps) {
        step()
        await microtasks()
        const indexed = [...collection.indexes.values()].map((index) => index.takeFromStart(9))
        seen.push(collection.size, collection.toArray, indexed, window.toArray.map(({ id }) => id).join())
      }
      outcomes.push(seen)
    }
    expect(outcomes[1]).toEqual(outcomes[0])
    expect(outcomes[1].at(-1)).toBe('b,d')
  })

  test('leaves every field of the state as a commit does, but for the origins, which default to remote', async () => {
    const states = []
    for (const fill of ways) {
      const made = twin()
      listen(made.collection)
      fill(made)
      await microtasks()
      const isData = (value) => typeof value !== 'object' || Symbol.iterator in value
      const fields = Object.entries(made.collection._state)
        .filter(([name, value]) => typeof value !== 'function' && isData(value) && name !== 'rowOrigins')
        .map(([name, value]) => [name, typeof value === 'object' ? [...value] : value])
      states.push(Object.fromEntries(fields))
    }
    expect(states[1]).toEqual(states[0])
    expect(states[1]).toMatchObject({ size: 4, hasReceivedFirstCommit: true })
  })

  test('isBlank is false with a row, a transaction or an open commit', () => {
    const [blank, filled, changed, open] = [source(), source(), source(), source()]
    filled.put({ id: 'a' })
    persisting(() => changed.collection.insert({ id: 'a' }))
    open.api.begin()
    const answers = [blank, filled, changed, open].map(({ collection }) => isBlank(collection))
    expect(answers).toEqual([true, false, false, false])
  })
})

describe('publication', () => {
  test('holdEvents commits at once, and sends the events later as one batch', () => {
    const { collection, put } = source()
    const batches = listen(collection)
    const send = holdEvents(collection)
    put({ id: 'a' })
    put({ id: 'b' })
    expect([collection.size, batches]).toEqual([2, []])
    send()
    expect(batches).toEqual([['insert a', 'insert b']])
  })

  test('a join runs once for all the commits inside a publication scope', async () => {
    const [left, right] = [source(), source()]
    const join = createLiveQueryCollection((q) =>
      q.from({ l: left.collection }).fullJoin({ r: right.collection }, ({ l, r }) => eq(l.id, r.id)),
    )
    await join.preload()
    const batches = listen(join)
    const inOnePublication = createPublicationScope()
    for (const id of 'ab') inOnePublication(() => [left, right].forEach(({ put }) => put({ id })))
    expect(batches.map(({ length }) => length)).toEqual([1, 1])
  })

  test('onFirstUse waits for a subscriber or a preload, and not for a query that a render creates', async () => {
    const [watched, preloaded] = [source(), source()]
    const used = vi.fn()
    for (const { collection } of [watched, preloaded]) onFirstUse(collection, used)
    const query = createLiveQueryCollection({
      query: (q) => q.from({ row: watched.collection }),
      startSync: true,
    })
    expect(used).toHaveBeenCalledTimes(0)
    query.subscribeChanges(() => {})
    await preloaded.collection.preload()
    expect(used).toHaveBeenCalledTimes(2)
  })
})

describe('transactions', () => {
  test('heldRow is the same object at every call, for synced and optimistic rows', () => {
    const { collection, put } = source()
    const row = { id: 'a' }
    put(row)
    expect(heldRow(collection, 'a')).toBe(row)
    const transaction = persisting(() => collection.update('a', (draft) => void (draft.x = 1)))
    expect(heldRow(collection, 'a')).toBe(transaction.mutations[0].modified)
  })

  test('one is active only inside mutate', () => {
    const transaction = createTransaction({ autoCommit: false, mutationFn: async () => {} })
    transaction.mutate(() => expect(getActiveTransaction()).toBe(transaction))
    expect(getActiveTransaction()).toBeUndefined()
  })

  test('a listener runs inside mutate, and joins only a transaction of its own', () => {
    const { collection } = source()
    detachListeners(collection)
    const seen = []
    collection.subscribeChanges(() => {
      seen.push(getActiveTransaction(), joinedTransaction())
      const own = persisting(() => seen.push(joinedTransaction()))
      expect(seen.pop()).toBe(own)
    })
    const transaction = persisting(() => {
      collection.insert({ id: 'a' })
      seen.push(joinedTransaction())
    })
    expect(seen.map((one) => one?.id)).toEqual([transaction.id, undefined, transaction.id])
  })

  test('amendMutations changes the row that shows, through a merge, and not the changes', () => {
    const { collection } = source()
    let count = 0
    const stamp = (mutation) => (mutation.modified = { ...mutation.modified, stamp: ++count })
    const stamped = (change) => amendMutations(getActiveTransaction(), stamp, change)
    const { mutations } = persisting(() => {
      stamped(() => collection.insert({ id: 'a' }))
      stamped(() => collection.update('a', (row) => void (row.x = 1)))
      collection.insert({ id: 'b' })
    })
    expect(mutations[0].changes).toEqual({ id: 'a', x: 1 })
    expect(heldRow(collection, 'a')).toBe(mutations[0].modified)
    expect(collection.toArray.map((row) => row.stamp)).toEqual([2, undefined])
  })

  test('globalKeyOf is the key that TanStack gives a mutation', () => {
    const { collection } = source()
    const { mutations } = persisting(() => collection.insert({ id: 'a' }))
    expect(mutations[0].globalKey).toBe(globalKeyOf(collection, 'a'))
  })

  test('an untracked one lists its mutations when asked, and can be rolled back until it is saved', async () => {
    const [onRollback, list] = [vi.fn(), vi.fn(() => [])]
    const saved = Promise.resolve()
    const transaction = untrackedTransaction('id', saved, onRollback, list)
    expect([transaction.state, list.mock.calls.length]).toEqual(['persisting', 0])
    transaction.rollback().rollback()
    await saved
    expect([transaction.state, transaction.mutations]).toEqual(['failed', []])
    expect([onRollback.mock.calls.length, list.mock.calls.length]).toEqual([1, 1])
  })

  test('an untracked one settles with its save', async () => {
    const error = new Error('No.')
    const good = untrackedTransaction('good', Promise.resolve('ignored'), vi.fn(), () => [])
    const bad = untrackedTransaction('bad', Promise.reject(error), vi.fn(), () => [])
    await expect(good.when('settled')).resolves.toMatchObject({ id: 'good', state: 'completed' })
    await expect(bad.when('settled')).rejects.toBe(error)
    expect(bad).toMatchObject({ state: 'failed', error: { error } })
  })
})

describe('on-demand requests', () => {
  async function requestsOf(build) {
    const requests = []
    const config = { syncMode: 'on-demand', autoIndex: 'eager', defaultIndexType: BTreeIndex }
    const loadSubset = (request) => {
      requests.push(request)
      if (requests.length === 1) put(...[1, 2, 3, 4, 5].map((n) => ({ id: `r${n}`, n })))
      return true
    }
    const { collection, put } = source(config, { loadSubset })
    const query = createLiveQueryCollection((q) => build(q, collection))
    query.subscribeChanges(() => {})
    await query.preload()
    return { requests, query, put }
  }
  const firstTwo = (q, rows) =>
    q
      .from({ row: rows })
      .orderBy(({ row }) => row.n)
      .limit(2)
  const ref = (name) => ({ type: 'ref', path: [name] })

  test('a window asks for a page with an offset, then for its last tie, on one subscription', async () => {
    const { requests, query } = await requestsOf(firstTwo)
    const [page, tie] = requests
    expect(page).toMatchObject({ offset: 0, limit: 2, where: undefined })
    expect(page.orderBy).toMatchObject([
      { expression: ref('n'), compareOptions: { direction: 'asc', nulls: 'first', stringSort: 'locale' } },
    ])
    expect(tie).toMatchObject({ orderBy: undefined, where: eq(new IR.PropRef(['n']), 2) })
    expect(tie.subscription).toBe(page.subscription)
    await query.utils.setWindow({ limit: 4 })
    expect(requests[2]).toMatchObject({ offset: 2, limit: 2, cursor: { whereFrom: { name: 'gt' } } })
  })

  test('a row that leaves a window makes it ask afresh', async () => {
    const { requests, put } = await requestsOf(firstTwo)
    put('r1')
    await microtasks()
    expect(requests[2]).toMatchObject({ refetch: true, limit: 2, orderBy: [{ expression: ref('n') }] })
    expect(requests[2].cursor).toBeUndefined()
  })

  test('where it gives up paging, it asks for its own where again', async () => {
    const { requests } = await requestsOf((q, rows) =>
      q
        .from({ row: rows })
        .where(({ row }) => eq(row.n, 1))
        .orderBy(({ row }) => row.id)
        .limit(2),
    )
    expect(requests[1].orderBy).toBeUndefined()
    expect(requests[1].where).toBe(requests[0].where)
  })

  test('followsEarlierPage knows a tie that comes a tick after its page', async () => {
    const { requests } = await requestsOf(firstTwo)
    const [page, tie] = requests
    expect([page, tie].map(followsEarlierPage)).toEqual([false, false])
    await microtasks()
    expect([tie, { ...tie, refetch: true }, page, tie].map(followsEarlierPage)).toEqual([
      true,
      false,
      false,
      false,
    ])
  })

  test("onWatcher hears of a hook's observer, and not of a query", async () => {
    const { collection } = source({ autoIndex: 'eager', defaultIndexType: BTreeIndex })
    const undo = vi.fn()
    const watch = vi.fn(() => undo)
    onWatcher(collection, watch)
    await createLiveQueryCollection((q) => firstTwo(q, collection)).preload()
    await createLiveQueryCollection((q) => q.from({ row: collection })).preload()
    expect(watch).toHaveBeenCalledTimes(0)
    createLiveQueryObserver(collection, { mode: 'wholesale' }).subscribe(() => {})()
    expect([watch.mock.calls.length, undo.mock.calls.length]).toEqual([1, 1])
  })

  test('keepWindowsLoading holds a window whose requests were answered at once, and no other query', async () => {
    let finish
    let loading = new Promise((resolve) => (finish = resolve))
    const config = { syncMode: 'on-demand', autoIndex: 'eager', defaultIndexType: BTreeIndex }
    const kept = []
    const { collection, put } = source(config, {
      loadSubset: (request) => (kept.push(isKeptLoading(request)), true),
    })
    keepWindowsLoading(collection, () => loading)
    const [window, plain] = [firstTwo, (q) => q.from({ row: collection })].map((build) => {
      const query = createLiveQueryCollection((q) => build(q, collection))
      listen(query)
      return query
    })
    expect(kept).toEqual([true, false])
    put({ id: 'a', n: 1 })
    await microtasks()
    expect([window.status, window.size, plain.status]).toEqual(['loading', 1, 'ready'])
    loading = undefined
    finish()
    await window.preload()
  })

  test('a join asks with in', async () => {
    const left = source()
    left.put({ id: 'r1' })
    const { requests } = await requestsOf((q, rows) =>
      q.from({ l: left.collection }).leftJoin({ r: rows }, ({ l, r }) => eq(l.id, r.id)),
    )
    expect(requests[0].where).toMatchObject({ name: 'in', args: [ref('id'), { value: ['r1'] }] })
  })

  test.each([
    [['b', null, 'A', 'B', 'a']],
    [[2, NaN, undefined, -1, Infinity]],
    [[new Date(5), new Date(NaN), null, new Date(1)]],
    [[['a', 2], ['a'], ['B', 1], [null], true, false]],
  ])('compareRows orders %j as a query does', async (values) => {
    const { collection, put } = source()
    const rows = values.map((value, index) => ({ id: `r${index}`, value }))
    put(...rows)
    for (const stringSort of ['locale', 'lexical'])
      for (const direction of ['asc', 'desc'])
        for (const nulls of ['first', 'last']) {
          const compareOptions = { direction, nulls, stringSort }
          const query = createLiveQueryCollection((q) =>
            q.from({ row: collection }).orderBy(({ row }) => row.value, compareOptions),
          )
          await query.preload()
          const compare = compareRows({ expression: new IR.PropRef(['value']), compareOptions })
          expect(rows.toSorted(compare).map(({ id }) => id)).toEqual(query.toArray.map(({ id }) => id))
        }
  })
})

test('a live query tells which collections it reads, also through another', () => {
  const { collection } = source()
  const inner = createLiveQueryCollection((q) => q.from({ row: collection }))
  const outer = createLiveQueryCollection((q) => q.from({ row: inner }))
  expect([collection, outer].flatMap(rootSourcesOf).map(({ id }) => id)).toEqual([
    collection.id,
    collection.id,
  ])
})

test('a query tells whether it gives one row before it is built', () => {
  const { collection } = source()
  const many = new Query().from({ row: collection })
  const one = many.findOne()
  const values = [
    collection,
    many,
    { query: many },
    one,
    { query: one },
    createLiveQueryCollection({ query: one }),
    null,
  ]
  expect(values.map(resultShapeOf)).toEqual(['many', 'many', 'many', 'one', 'one', 'one', undefined])
})
