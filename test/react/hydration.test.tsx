// @vitest-environment happy-dom
import { createContext, lazy, StrictMode, Suspense, useContext, useState, version } from 'react'
import { flushSync } from 'react-dom'
import { hydrateRoot } from 'react-dom/client'
import { renderToString } from 'react-dom/server'
import { useLiveInfiniteQuery, useLiveQuery, useLiveSuspenseQuery, useSyncStatus } from 'streamdb/react'
import { describe, expect, test } from 'vitest'
import { onCleanup, openDB, until } from '../support'
import { EveryHook, EveryHookWithOwnDB, SERVER_TEXT } from './every-hook'
import { failOnWarnings, shows, state, texts, todo, watchedStream } from './support'

failOnWarnings()

async function hydrate(onServer, inBrowser, finalText = 'live true|a|a|[a]|[a] a') {
  const container = document.body.appendChild(document.createElement('div'))
  container.innerHTML = renderToString(<StrictMode>{onServer}</StrictMode>)
  expect(container.textContent).toBe(SERVER_TEXT)
  const paragraphs = [...container.querySelectorAll('p')]
  const errors = []
  const onRecoverableError = (error) => errors.push(error.message)
  const root = hydrateRoot(container, <StrictMode>{inBrowser}</StrictMode>, { onRecoverableError })
  onCleanup(() => (root.unmount(), container.remove()))

  await shows(finalText)
  expect(errors).toEqual([])
  expect(paragraphs.map((paragraph) => paragraph.isConnected)).toEqual([true, true])
  return container
}

test('hydrates with useStreamDB', async () => {
  const app = <EveryHookWithOwnDB streamOptions={watchedStream(todo('a')).streamOptions} />
  await hydrate(app, app)
})

test.each([false, true])("hydrates with the browser's own database (loaded already: %s)", async (loaded) => {
  const { streamOptions } = watchedStream(todo('a'))
  const [servers, browsers] = [1, 2].map(() => openDB({ streamOptions, state }))
  if (loaded) await browsers.preload()
  await hydrate(<EveryHook db={servers} />, <EveryHook db={browsers} />)
})

const ordered = (db) => (q) => q.from({ todo: db.collections.todos }).orderBy(({ todo }) => todo.id)

/** Each gives a text that changes as the sync starts, and the text that it ends with. */
const HOOKS = {
  useSyncStatus: [(db) => useSyncStatus(db).connection, 'live'],
  'a status selector': [(db) => String(useSyncStatus(db, (status) => status.ready)), 'true'],
  'an object selector': [(db) => String(useSyncStatus(db, ({ ready }) => ({ ready })).ready), 'true'],
  'useLiveQuery of a collection': [(db) => texts(useLiveQuery(db.collections.todos).data), 'a'],
  useLiveQuery: [(db) => texts(useLiveQuery(ordered(db)).data), 'a'],
  'useLiveQuery with a key': [(db) => texts(useLiveQuery({ query: ordered(db), queryKey: ['k'] }).data), 'a'],
  useLiveInfiniteQuery: [(db) => texts(useLiveInfiniteQuery(ordered(db), { queryKey: ['k'] }).data), 'a'],
  useLiveSuspenseQuery: [(db) => texts(useLiveSuspenseQuery(ordered(db)).data), 'a'],
}

async function openBoth(loaded, stream = watchedStream(todo('a'))) {
  const [servers, browsers] = [1, 2].map(() => openDB({ streamOptions: stream.streamOptions, state }))
  if (loaded) await browsers.preload()
  return [servers, browsers]
}

const titleIs = (container, title) => expect.poll(() => container.querySelector('div').title).toBe(title)

describe.each([false, true])('a boundary that is not memoised (loaded already: %s)', (loaded) => {
  test.each(Object.keys(HOOKS))('hydrates below %s', async (name) => {
    const [useTitle, title] = HOOKS[name]
    const Layout = ({ db }) => (
      <div title={useTitle(db)}>
        <EveryHook db={db} />
      </div>
    )
    const pages = (await openBoth(loaded)).map((db) => (
      <Suspense>
        <Layout db={db} />
      </Suspense>
    ))
    await titleIs(await hydrate(...pages), title)
  })

  test.each([
    ['a selected status', (db) => useSyncStatus(db, (status) => status.ready), String, 'true'],
    ['rows', (db) => useLiveQuery(ordered(db)).data, texts, 'a'],
  ])('hydrates below a provider of %s', async (_name, useValue, format, title) => {
    const Context = createContext(undefined)
    const Provider = ({ db, children }) => (
      <Context.Provider value={useValue(db)}>{children}</Context.Provider>
    )
    const Title = () => <div title={format(useContext(Context))} />
    // React 19 tells a boundary of no change of context, whatever made it, if it is the provider's own child.
    const pages = (await openBoth(loaded)).map((db) => (
      <Provider db={db}>
        <EveryHook db={db} />
        <main>
          <Suspense>
            <Title />
          </Suspense>
        </main>
      </Provider>
    ))
    await titleIs(await hydrate(...pages), title)
  })
})

function Layout({ db, Page }) {
  return (
    <div title={useSyncStatus(db).connection + texts(useLiveQuery(ordered(db)).data)}>
      <Suspense>
        <Page db={db} />
      </Suspense>
    </div>
  )
}

test('a query that suspends with no network holds up no other hook', async () => {
  const stream = watchedStream(todo('a'))
  stream.offline()
  const pages = (await openBoth(false, stream)).map((db) => <Layout db={db} Page={EveryHook} />)
  const waiting = 'offline false|loading|loading|[]|[] nonewaiting'
  await titleIs(await hydrate(...pages, waiting), 'offline')
})

// React 19 renders such a boundary afresh, with no warning.
test.runIf(version.startsWith('18.'))('a boundary whose code arrives late is hydrated', async () => {
  const [servers, browsers] = await openBoth(false)
  const Late = lazy(() => until(() => browsers.status.ready).then(() => ({ default: EveryHook })))
  const container = await hydrate(
    <Layout db={servers} Page={EveryHook} />,
    <Layout db={browsers} Page={Late} />,
  )
  await titleIs(container, 'livea')
})

test('a query gets its rows although an urgent render overtook its first', async () => {
  const [servers, browsers] = await openBoth(true)
  let overtaken = false
  let finish
  const delay = new Promise((resolve) => (finish = resolve))
  function Overtaken({ db }) {
    const [isUrgent, setUrgent] = useState(false)
    const { data, isLoading } = useLiveQuery(ordered(db))
    if (isLoading || isUrgent) return <div title={texts(data)} />
    // Suspending discards this render, the first with the real query.
    if (!overtaken) queueMicrotask(() => (flushSync(() => setUrgent(true)), finish()))
    overtaken = true
    throw delay
  }
  const pages = [servers, browsers].map((db) => (
    <>
      <Overtaken db={db} />
      <EveryHook db={db} />
    </>
  ))
  await titleIs(await hydrate(...pages), 'a')
})
