// @vitest-environment happy-dom
import { debounceStrategy } from '@tanstack/db'
import { memo, StrictMode } from 'react'
import { createStateSchema, eq, toArray } from 'streamdb'
import { useLiveInfiniteQuery, useLiveQuery, useLiveQueryEffect, usePacedMutations } from 'streamdb/react'
import { describe, expect, test, vi } from 'vitest'
import { openDB, until } from '../support'
import { failOnWarnings, list, mount, shows, state, texts, todo, watchedStream } from './support'

failOnWarnings()

function open(...events) {
  const stream = watchedStream(...events)
  const db = openDB({ streamOptions: stream.streamOptions, state })
  return { stream, db, ...db.collections }
}

function Rows({ source, format = texts }) {
  const { data, isLoading, status } = useLiveQuery(source)
  return status === 'error' ? 'error' : isLoading ? 'loading' : format(data)
}

/** TanStack runs each of these through a different path. */
const FORMS = {
  collection: (todos) => todos,
  query: (todos) => (q) => q.from({ todo: todos }),
  filter: (todos) => (q) => q.from({ todo: todos }).where(({ todo }) => eq(todo.list, 'home')),
}

describe.each(Object.entries(FORMS))('useLiveQuery of a %s', (_name, form) => {
  test('starts the sync, follows it, and shows a write at once', async () => {
    const { stream, todos } = open(todo('a', 'a', 'home'))
    expect(stream.requests).toEqual([])
    mount(
      <StrictMode>
        <Rows source={form(todos)} />
      </StrictMode>,
    )
    expect(document.body.textContent).toBe('loading')
    await shows('a')
    stream.append(todo('b', 'b', 'home'))
    await shows('a,b')
    stream.hold()
    todos.insert({ id: 'c', text: 'c', list: 'home' })
    await Promise.resolve()
    expect(document.body.textContent).toBe('a,b,c')
  })

  test.each([401, 403, 404])('hears of a %i, also if mounted after it, and recovers', async (status) => {
    const { stream, db, todos } = open(todo('a', 'a', 'home'))
    stream.refusal = status
    mount(<Rows source={form(todos)} />)
    await shows('error')
    mount(<Rows source={form(todos)} />)
    await shows('errorerror')
    expect(db.status.error.status).toBe(status)

    stream.refusal = undefined
    await db.sync()
    await shows('aa')
    stream.append(todo('a', 'b', 'home'))
    await shows('bb')
  })

  test('keeps its rows after close, and loses them to destroy', async () => {
    const { db, todos } = open(todo('a', 'a', 'home'))
    mount(<Rows source={form(todos)} />)
    await shows('a')
    await db.close()
    mount(<Rows source={form(todos)} />)
    await shows('aa')
    await db.destroy()
    await shows('')
  })

  test('stops loading when the database closes first', async () => {
    const { stream, db, todos } = open()
    stream.offline()
    mount(<Rows source={form(todos)} />)
    await until(() => db.status.connection === 'offline')
    expect(document.body.textContent).toBe('loading')
    await db.close()
    mount(<Rows source={form(todos)} />)
    await shows('errorerror')
  })

  test('is right after a long time with no subscriber', async () => {
    vi.useFakeTimers({ toFake: ['setTimeout', 'clearTimeout', 'Date'] })
    const { stream, db, todos } = open(todo('a', 'a', 'home'), todo('b', 'b', 'home'))
    const first = mount(<Rows source={form(todos)} />)
    await until(() => document.body.textContent === 'a,b')
    first.unmount()
    // TanStack's default is to clean a collection up after five minutes.
    await vi.advanceTimersByTimeAsync(15 * 60_000)
    stream.append(state.todos.delete({ key: 'a' }), todo('c', 'c', 'home'))
    await db.sync()
    mount(<Rows source={form(todos)} />)
    expect(document.body.textContent).toBe('b,c')
  })
})

test('no render of a join, or of two hooks, sees half a batch', async () => {
  const { stream, todos, lists } = open(list('l1', 'one'), todo('a', 'a', 'l1'))
  const seen = new Set()
  function Joined() {
    const { data } = useLiveQuery((q) =>
      q.from({ todo: todos }).leftJoin({ list: lists }, ({ todo, list }) => eq(todo.list, list.id)),
    )
    const { data: all } = useLiveQuery(lists)
    const text = `${data.map(({ todo, list }) => `${todo.text} in ${list?.name}`)} of ${all.map(({ name }) => name)}`
    if (data.length) seen.add(text)
    return text
  }
  mount(<Joined />)
  await shows('a in one of one')
  stream.append(todo('a', 'a', 'l2'), list('l2', 'two'), state.lists.delete({ key: 'l1' }))
  await shows('a in two of two')
  expect([...seen]).toEqual(['a in one of one', 'a in two of two'])
})

test('nested queries, order and limit', async () => {
  const { stream, todos, lists } = open(
    ...[list('l1', 'one'), list('l2', 'two')],
    ...[todo('a', 'a', 'l1'), todo('b', 'b', 'l2'), todo('c', 'c', 'l1')],
  )
  const nested = (q) =>
    q.from({ list: lists }).select(({ list }) => ({
      name: list.name,
      todos: toArray(q.from({ todo: todos }).where(({ todo }) => eq(todo.list, list.id))),
    }))
  const latest = (q) =>
    q
      .from({ todo: q.from({ inner: todos }).where(({ inner }) => eq(inner.list, 'l1')) })
      .orderBy(({ todo }) => todo._seq, 'desc')
      .limit(2)
  mount(
    <>
      <Rows source={nested} format={(rows) => rows.map((row) => `${row.name}(${texts(row.todos)}) `)} />
      <Rows source={latest} />
    </>,
  )
  await shows('one(a,c) two(b) c,a')
  stream.append(todo('b', 'b', 'l1'))
  await shows('one(a,b,c) two() b,c')
})

test('an on-demand collection gives a query its rows', async () => {
  const stream = watchedStream(todo('a', 'a', 'home'), todo('b', 'b', 'work'))
  const lazy = createStateSchema({ todos: { type: 'todo', primaryKey: 'id', syncMode: 'on-demand' } })
  const { todos } = openDB({ streamOptions: stream.streamOptions, state: lazy }).collections
  mount(<Rows source={FORMS.filter(todos)} />)
  await shows('a')
  expect(todos.size).toBe(1)
})

test('an infinite query pages, follows changes, and hears of a refusal', async () => {
  const { stream, db, todos } = open(...['a', 'b', 'c', 'd', 'e'].map((id) => todo(id)))
  let result
  function Feed() {
    result = useLiveInfiniteQuery(
      (q) => q.from({ todo: todos }).orderBy(({ todo }) => todo._firstSeq, 'desc'),
      {
        pageSize: 2,
      },
    )
    return result.status === 'error'
      ? 'error'
      : `${result.pages.map(texts).join('|')}${result.hasNextPage ? '…' : ''}`
  }
  stream.refusal = 403
  mount(
    <StrictMode>
      <Feed />
    </StrictMode>,
  )
  await shows('error')
  stream.refusal = undefined
  await db.sync()
  await shows('e,d…')
  await result.fetchNextPage()
  await shows('e,d|c,b…')
  stream.append(todo('f'))
  await shows('f,e|d,c…')
  await result.fetchNextPage()
  await shows('f,e|d,c|b,a')
})

test('useLiveQueryEffect starts the sync and hears of rows', async () => {
  const { stream, todos } = open(todo('a'))
  const entered = []
  function Listener() {
    useLiveQueryEffect({
      query: (q) => q.from({ todo: todos }),
      onEnter: ({ key }) => void entered.push(key),
    })
    return null
  }
  mount(<Listener />)
  await expect.poll(() => entered).toEqual(['a'])
  stream.append(todo('b'))
  await expect.poll(() => entered).toEqual(['a', 'b'])
})

test('usePacedMutations shows every change and writes only the last', async () => {
  const { stream, db, todos } = open(todo('a'))
  const strategy = debounceStrategy({ wait: 20 })
  let type
  function Editor() {
    type = usePacedMutations({
      strategy,
      onMutate: (text) => void todos.update('a', (draft) => void (draft.text = text)),
      mutationFn({ transaction }) {
        const [{ key, modified }] = transaction.mutations
        return db.write((tx) => tx.todos.update(key, (draft) => void (draft.text = modified.text))).saved
      },
    })
    return <Rows source={todos} />
  }
  mount(<Editor />)
  await shows('a')
  type('h')
  type('hi')
  expect(todos.get('a').text).toBe('hi')
  await expect.poll(() => stream.sent().map(({ value }) => value.text)).toEqual(['hi'])
  await shows('hi')
})

describe('changing one row renders only what shows it', () => {
  async function changeB({ stream, db, todos }, renders) {
    await shows('abc')
    renders.length = 0
    stream.append(todo('b', 'B'), list('l1', 'one'))
    await shows('aBc')
    expect(renders.splice(0)).toEqual(['b'])

    todos.update('b', (draft) => void (draft.text = 'β'))
    await until(() => db.status.pendingWrites === 0)
    await shows('aβc')
    // Once as pending and once as confirmed, unless React takes both together.
    expect([['b'], ['b', 'b']]).toContainEqual(renders)
  }

  test.each(['collection', 'query'])('with memoised items of a %s', async (form) => {
    const opened = open(todo('a'), todo('b'), todo('c'))
    const renders = []
    const Item = memo(function Item({ row }) {
      renders.push(row.id)
      return row.text
    })
    const format = (rows) => rows.map((row) => <Item key={row.id} row={row} />)
    mount(<Rows source={FORMS[form](opened.todos)} format={format} />)
    await changeB(opened, renders)
  })

  test('with a query for each row', async () => {
    const opened = open(todo('a'), todo('b'), todo('c'))
    const renders = []
    function Item({ id }) {
      const { data } = useLiveQuery((q) =>
        q
          .from({ todo: opened.todos })
          .where(({ todo }) => eq(todo.id, id))
          .findOne(),
      )
      renders.push(id)
      return data?.text
    }
    mount(['a', 'b', 'c'].map((id) => <Item key={id} id={id} />))
    await changeB(opened, renders)
  })
})
