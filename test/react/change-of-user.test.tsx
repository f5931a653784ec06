// @vitest-environment happy-dom
import { Fragment, StrictMode, Suspense, useMemo } from 'react'
import { createLiveQueryCollection, eq, toArray } from 'streamdb'
import {
  useLiveInfiniteQuery,
  useLiveQuery,
  useLiveQueryEffect,
  useLiveSuspenseQuery,
  useStreamDB,
} from 'streamdb/react'
import { describe, expect, test } from 'vitest'
import { openDB } from '../support'
import { failOnWarnings, list, mount, shows, state, texts, todo, watchedStream } from './support'

// TanStack's advice against two of the forms under test.
failOnWarnings(/dependency-array form is deprecated|cannot derive a stable identity/)

const ordered = (todos) => (q) => q.from({ todo: todos }).orderBy(({ todo }) => todo.id)
const opaque = (todos) => (q) => ordered(todos)(q).fn.where(() => true)
// An infinite query wants a collection's window to be its first page and one more row.
const derive = (todos) => createLiveQueryCollection((q) => ordered(todos)(q).limit(6).offset(0))

/** Each gives a hook's arguments. None of them names the user in its key or its deps. */
const FORMS = {
  'a query': (todos) => [ordered(todos)],
  'a queryKey': (todos) => [{ query: ordered(todos), queryKey: ['todos'] }],
  'empty deps': (todos) => [ordered(todos), []],
  'other deps': (todos) => [ordered(todos), ['home']],
  '.fn': (todos) => [opaque(todos)],
  '.fn and a queryKey': (todos) => [{ query: opaque(todos), queryKey: ['todos'] }],
  '.fn and deps': (todos) => [opaque(todos), []],
  'a subquery and deps': (todos) => [
    (q) => q.from({ outer: q.from({ todos }) }).orderBy(({ outer }) => outer.id),
    [],
  ],
  'a derived collection': (_todos, derived) => [derived],
  'a query of a derived collection, and deps': (_todos, derived) => [ordered(derived), []],
}
const NOT_FOR_PAGES = {
  'a collection': (todos) => [todos],
  'a config': (todos) => [{ query: ordered(todos) }],
  'a config with .fn': (todos) => [{ query: opaque(todos) }],
  'a config and deps': (todos) => [{ query: ordered(todos) }, []],
  'a callback that gives a collection, and deps': (todos) => [() => todos, []],
  'a callback that gives a config with .fn': (todos) => [() => ({ query: opaque(todos) })],
  'a callback that makes a collection, and deps': (todos) => [() => derive(todos), []],
  'an unordered query and a queryKey': (todos) => [{ query: (q) => q.from({ todos }), queryKey: ['todos'] }],
}

const usePages = (source, deps) =>
  useLiveInfiniteQuery(source.query ?? source, { pageSize: 5, queryKey: source.queryKey }, deps)

const CASES = [
  ['useLiveQuery', useLiveQuery, { ...FORMS, ...NOT_FOR_PAGES }],
  ['useLiveSuspenseQuery', useLiveSuspenseQuery, { ...FORMS, ...NOT_FOR_PAGES }],
  ['useLiveInfiniteQuery', usePages, FORMS],
].flatMap(([hook, useRows, forms]) =>
  Object.entries(forms).map(([name, form]) => [hook, name, useRows, form]),
)

const streamsOfUsers = () => ({
  ann: watchedStream(list('l', 'home'), todo('1', 'ann', 'l')),
  bob: watchedStream(list('l', 'home'), todo('1', 'bob', 'l')),
})

const ONE_URL = 'https://streamdb.invalid/v1/stream/mine'

/** As when a token picks the stream, so that no URL tells the users apart. */
const atOneUrl = ({ url, fetch }) => ({
  url: ONE_URL,
  fetch: (asked, init) => fetch(String(asked).replace(ONE_URL, url), init),
})

describe.each([
  ['plain', Fragment],
  ['StrictMode', StrictMode],
])('%s', (_mode, Mode) => {
  /** Signs in as each user in turn, and fails if any render had another user's rows. */
  async function changeUsers(useText) {
    const streams = streamsOfUsers()
    const seen = []
    function Rows({ db, user }) {
      const text = useText(db.collections)
      seen.push({ user, text })
      return text
    }
    function App({ user }) {
      const streamOptions = atOneUrl(streams[user].streamOptions)
      const db = useStreamDB({ streamOptions, state }, [user])
      return (
        <Suspense>
          <Rows db={db} user={user} />
        </Suspense>
      )
    }
    const app = mount(null)
    for (const user of ['ann', 'bob', 'ann']) {
      app.render(
        <Mode>
          <App user={user} />
        </Mode>,
      )
      expect(seen.filter(({ user, text }) => text && text !== user)).toEqual([])
      await shows(user)
    }
    streams.ann.append(todo('1', 'ann again', 'l'))
    await shows('ann again')
    expect(seen.filter(({ user, text }) => text && !text.startsWith(user))).toEqual([])
  }

  test.each(CASES)("%s with %s never shows the previous user's rows", (_hook, _name, useRows, form) =>
    changeUsers(function useText({ todos }) {
      const derived = useMemo(() => derive(todos), [todos])
      return texts(useRows(...form(todos, derived)).data)
    }),
  )

  test('nor does a nested query', () =>
    changeUsers(function useText({ todos, lists }) {
      const query = (q) =>
        q.from({ list: lists }).select(({ list }) => ({
          todos: toArray(q.from({ todo: todos }).where(({ todo }) => eq(todo.list, list.id))),
        }))
      return texts(useLiveQuery({ query, queryKey: ['nested'] }).data.flatMap((row) => row.todos))
    }))

  test("nor does a query of another hook's collection", () =>
    changeUsers(function useText({ todos }) {
      const { collection } = useLiveQuery((q) => q.from({ todos }).where(({ todos }) => eq(todos.list, 'l')))
      return texts(useLiveQuery(ordered(collection), []).data)
    }))
})

async function openUsers() {
  const dbs = Object.values(streamsOfUsers()).map(({ streamOptions }) => openDB({ streamOptions, state }))
  await Promise.all(dbs.map((db) => db.preload()))
  return dbs.map((db) => db.collections.todos)
}

test.each(CASES)('%s with %s follows databases that stay open', async (_hook, _name, useRows, form) => {
  const [anns, bobs] = await openUsers()
  const seen = new Set()
  function Rows({ todos }) {
    const derived = useMemo(() => derive(todos), [todos])
    const text = texts(useRows(...form(todos, derived)).data)
    if (text) seen.add(`${text} for ${todos.get('1').text}`)
    return text
  }
  const app = mount(null)
  for (const todos of [anns, bobs, anns]) {
    app.render(
      <Suspense>
        <Rows todos={todos} />
      </Suspense>,
    )
    await shows(todos.get('1').text)
  }
  expect([...seen]).toEqual(['ann for ann', 'bob for bob'])
})

test.each(['a queryKey', 'empty deps', '.fn'])('a query with %s follows signing in and out', async (name) => {
  const [anns] = await openUsers()
  function Rows({ todos }) {
    const [source, deps] = FORMS[name](todos)
    const query = todos ? (source.query ?? source) : () => undefined
    const { data } = useLiveQuery(source.query ? { ...source, query } : query, deps)
    return data ? texts(data) : 'nobody'
  }
  const app = mount(<Rows />)
  for (const todos of [anns, undefined, anns]) {
    app.render(<Rows todos={todos} />)
    expect(document.body.textContent).toBe(todos ? 'ann' : 'nobody')
  }
})

test('two .fn queries of one collection stay apart after a change of user', async () => {
  const [anns, bobs] = await openUsers()
  function Rows({ todos, mark }) {
    const query = (q) => q.from({ todo: todos }).fn.select(({ todo }) => ({ text: todo.text + mark }))
    return texts(useLiveSuspenseQuery(query).data)
  }
  const both = (todos) => (
    <Suspense>
      <Rows todos={todos} mark="!" />
      <Rows todos={todos} mark="?" />
    </Suspense>
  )
  const app = mount(both(anns))
  await shows('ann!ann?')
  app.render(both(bobs))
  await shows('bob!bob?')
})

test.each(CASES)(
  '%s with %s keeps its query while the database stays',
  async (_hook, _name, useRows, form) => {
    const [anns, bobs] = await openUsers()
    let latest
    function Rows({ todos }) {
      const derived = useMemo(() => derive(todos), [todos])
      latest = useRows(...form(todos, derived))
      return texts(latest.data)
    }
    const app = mount(null)
    for (const todos of [anns, bobs]) {
      const render = () =>
        app.render(
          <Suspense>
            <Rows todos={todos} />
          </Suspense>,
        )
      render()
      await shows(todos.get('1').text)
      const { collection } = latest
      render()
      expect(latest.collection === collection).toBe(true)
    }
  },
)

test("useLiveQueryEffect hears of the new user's rows, and no more of the old", async () => {
  const [anns, bobs] = await openUsers()
  const entered = []
  function Listener({ todos }) {
    useLiveQueryEffect({
      query: (q) => q.from({ todos }),
      onEnter: ({ value }) => void entered.push(value.text),
    })
    return null
  }
  const app = mount(<Listener todos={anns} />)
  await expect.poll(() => entered).toEqual(['ann'])
  app.render(<Listener todos={bobs} />)
  anns.insert({ id: '2', text: 'old' })
  bobs.insert({ id: '2', text: 'new' })
  await expect.poll(() => entered).toEqual(['ann', 'bob', 'new'])
})
