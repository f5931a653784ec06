// @vitest-environment happy-dom
import { count, eq } from '@tanstack/db'
import { StrictMode, Suspense } from 'react'
import { hydrateRoot } from 'react-dom/client'
import { renderToString } from 'react-dom/server'
import { createStateSchema } from 'streamdb'
import { useLiveInfiniteQuery, useLiveQuery, useLiveSuspenseQuery, useSyncStatus } from 'streamdb/react'
import { memoryStorage } from 'streamdb/testing'
import { describe, expect, inject, onTestFinished, test, vi } from 'vitest'
import { openDB } from '../support'
import { failOnWarnings, mount, shows, texts, watchedStream } from './support'

failOnWarnings(/No index serves|loads every row/)

const usePages = (query) => useLiveInfiniteQuery(query, { pageSize: 10 })
// TanStack DB 0.14 gives an infinite query no rows in its first render, and so none on a server.
const useFirstPage = inject('tanstackHome').includes('tanstack-0.14') ? useLiveQuery : usePages
const HOOKS = Object.entries({ useLiveQuery, useLiveSuspenseQuery, useLiveInfiniteQuery: usePages })
const inBoundary = (element) => (
  <StrictMode>
    <Suspense fallback="waiting">{element}</Suspense>
  </StrictMode>
)

describe.each(['eager', 'on-demand', 'lazy'])('%s', (syncMode) => {
  const state = createStateSchema({ notes: { primaryKey: 'id', syncMode } })
  const note = (text) => state.notes.upsert({ value: { id: text, text } })

  async function open(...initial) {
    const stream = watchedStream(...initial.map(note))
    const options = { streamOptions: stream.streamOptions, state, storage: memoryStorage() }
    // A second start leaves a lazy collection's rows in the store.
    const first = openDB(options)
    await first.preload()
    await first.close()
    const db = openDB(options)
    await db.preload()
    return { stream, db, notes: db.collections.notes }
  }
  const ordered = (q, notes) => q.from({ n: notes }).orderBy(({ n }) => n.id)

  test.each(HOOKS)(
    '%s follows a value that .fn.where captures, and otherwise keeps its query',
    async (_, useRows) => {
      const { stream, notes } = await open('ab', 'ac')
      let latest
      function Search({ text }) {
        latest = useRows((q) => ordered(q, notes).fn.where(({ n }) => n.text.includes(text)))
        return `[${texts(latest.data)}]`
      }
      const app = mount(inBoundary(<Search text="b" />))
      const search = (text) => app.render(inBoundary(<Search text={text} />))
      await shows('[ab]')
      const { data } = latest
      search('b')
      expect(latest.data).toBe(data)
      search('c')
      await shows('[ac]')
      // No row tells these two apart until the next one comes.
      search('ac')
      stream.append(note('bc'), note('aca'))
      await shows('[ac,aca]')
      search('c')
      await shows('[ac,aca,bc]')
    },
  )

  test('suspending siblings whose callbacks differ only in a captured value get their own rows', async () => {
    const { stream, notes } = await open('a')
    function Search({ text }) {
      const { data } = useLiveSuspenseQuery((q) =>
        ordered(q, notes).fn.where(({ n }) => n.text.includes(text)),
      )
      return `[${texts(data)}]`
    }
    mount(inBoundary(['a', 'b', 'c'].map((text) => <Search key={text} text={text} />)))
    await shows('[a][][]')
    stream.append(note('b'), note('c'))
    await shows('[a][b][c]')
  })

  test('.fn.select, .fn.having and a subquery follow their values too', async () => {
    const { notes } = await open('a', 'b')
    function Rows({ mark, least, id }) {
      const marked = useLiveQuery((q) => ordered(q, notes).fn.select(({ n }) => ({ text: n.text + mark })))
      const groups = useLiveQuery((q) =>
        q
          .from({ n: notes })
          .groupBy(({ n }) => n.text)
          .select(({ n }) => ({ text: n.text, size: count(n.id) }))
          .fn.having(({ $selected }) => $selected.size >= least),
      )
      const joined = useLiveQuery((q) => {
        const chosen = q.from({ m: notes }).fn.where(({ m }) => m.id === id)
        return q
          .from({ n: notes })
          .innerJoin({ chosen }, ({ n, chosen }) => eq(n.id, chosen.id))
          .select(({ n }) => ({ text: n.text }))
      })
      return `${texts(marked.data)} ${groups.data.length} ${texts(joined.data)}`
    }
    const app = mount(<Rows mark="!" least={1} id="a" />)
    await shows('a!,b! 2 a')
    app.render(<Rows mark="?" least={2} id="b" />)
    await shows('a?,b? 0 b')
  })

  test('a callback that gives a new value at every call does not restart its query', async () => {
    const { notes } = await open('a')
    let latest
    function Rows() {
      latest = useLiveQuery((q) =>
        ordered(q, notes).fn.select(({ n }) => ({ text: n.text, luck: Math.random() })),
      )
      return texts(latest.data)
    }
    const app = mount(<Rows />)
    await shows('a')
    const { collection } = latest
    app.render(<Rows />)
    expect(latest.collection === collection).toBe(true)
  })

  test('.fn.select follows its values also where it gives a new function each time', async () => {
    const { notes } = await open('a')
    function Rows({ mark }) {
      const select = ({ n }) => ({ text: n.text + mark, open: () => n.id })
      return texts(useLiveQuery((q) => ordered(q, notes).fn.select(select)).data)
    }
    const app = mount(<Rows mark="1" />)
    await shows('a1')
    app.render(<Rows mark="2" />)
    await shows('a2')
  })

  test.each(HOOKS.slice(0, 2))(
    '%s of the collection itself is never loaded and empty',
    async (_, useRows) => {
      const { notes } = await open('a')
      const loaded = new Set()
      function Rows() {
        const { data, isLoading, collection } = useRows(notes)
        if (!isLoading) loaded.add(`${texts(data)} ${collection === notes}`)
        return texts(data)
      }
      mount(inBoundary(<Rows />))
      await shows('a')
      expect([...loaded]).toEqual(['a true'])
    },
  )

  test('a hook that mounts during a refusal is in error, and is ready only with its rows', async () => {
    const stream = watchedStream(note('a'))
    stream.refusal = 401
    const db = openDB({ streamOptions: stream.streamOptions, state, storage: memoryStorage() })
    await db.preload().catch(() => {})
    const seen = new Set()
    function Rows() {
      const { data, status } = useLiveQuery((q) => ordered(q, db.collections.notes))
      seen.add(`${status} ${texts(data)}`)
      return `${status} ${texts(data)}`
    }
    mount(<Rows />)
    await shows('error ')
    stream.refusal = undefined
    await db.sync()
    await shows('ready a')
    expect(seen).toContain('error ')
    expect(seen).not.toContain('ready ')
  })

  test('the rows of initialSnapshot are in the HTML, hydrate whatever has loaded since, and never blink', async () => {
    const stream = watchedStream(note('a'), note('b'))
    const reply = await stream.streamOptions.fetch(`${stream.streamOptions.url}?offset=-1`, {})
    const initialSnapshot = { events: await reply.json(), offset: reply.headers.get('stream-next-offset') }
    stream.append(note('c'))
    const options = () => ({
      streamOptions: stream.streamOptions,
      state,
      initialSnapshot,
      storage: memoryStorage(),
    })
    const sizes = new Set()
    function Page({ db }) {
      const { notes } = db.collections
      const results = [
        useLiveQuery(notes).data,
        useLiveQuery((q) => ordered(q, notes).fn.where(({ n }) => n.id !== 'a')).data,
        useFirstPage((q) => ordered(q, notes)).data,
        [
          useLiveQuery((q) =>
            q
              .from({ n: notes })
              .where(({ n }) => eq(n.id, 'b'))
              .findOne(),
          ).data ?? [],
        ].flat(),
      ]
      for (const rows of results) sizes.add(rows.length)
      return <p>{`${useSyncStatus(db).ready} ${results.map(texts).join(' ')}`}</p>
    }
    const container = document.body.appendChild(document.createElement('div'))
    onTestFinished(() => container.remove())
    container.innerHTML = renderToString(<Page db={openDB(options())} />)
    expect([container.textContent, stream.requests.length]).toEqual(['true a,b b a,b b', 1])

    const db = openDB(options())
    await db.sync()
    const onRecoverableError = vi.fn()
    const root = hydrateRoot(container, <Page db={db} />, { onRecoverableError })
    onTestFinished(() => root.unmount())
    await shows('true a,b,c b,c a,b,c b')
    expect([onRecoverableError.mock.calls, sizes.has(0)]).toEqual([[], false])
  })
})

test('a query with no key gets no advice to add one, however slow the machine', async () => {
  const state = createStateSchema({ notes: { primaryKey: 'id' } })
  const db = openDB({ streamOptions: watchedStream().streamOptions, state })
  let now = 0
  vi.spyOn(performance, 'now').mockImplementation(() => (now += 20))
  const Rows = () =>
    useLiveQuery((q) => q.from({ n: db.collections.notes }).orderBy(({ n }) => n._firstSeq)).status
  mount(<Rows />)
  await shows('ready')
  expect(console.warn).not.toHaveBeenCalled()
})
