// @vitest-environment happy-dom
import * as React from 'react'
import { useLiveQuery, useStreamDB } from 'streamdb/react'
import { memoryStorage } from 'streamdb/testing'
import { describe, expect, test } from 'vitest'
import { until } from '../support'
import { failOnWarnings, mount, shows, state, texts, todo, watchedStream } from './support'

failOnWarnings()

const isClosed = (db) => db.status.connection === 'closed'

describe.each([
  ['plainly', React.Fragment],
  ['under StrictMode', React.StrictMode],
])('%s', (_name, Mode) => {
  /** Mounts the hook. `seen` has every render, and `db()` the database of the last. */
  function start(props) {
    const seen = []
    function App({ stream, user, children, ...options }) {
      const db = useStreamDB({ streamOptions: stream.streamOptions, state, ...options }, [user])
      const { data = [] } = useLiveQuery((q) => db && q.from({ todo: db.collections.todos }))
      seen.push({ db, user, rows: texts(data) })
      return (
        <>
          {db ? texts(data) : 'disabled'}
          {children?.(db)}
        </>
      )
    }
    const element = (more) => (
      <Mode>
        <App {...props} {...more} />
      </Mode>
    )
    const { render, unmount } = mount(element())
    return { seen, unmount, db: () => seen.at(-1).db, render: (more) => render(element(more)) }
  }

  test('has its database in the first render, reads once, and closes on unmount', async () => {
    const stream = watchedStream(todo('a'))
    const app = start({ stream })
    expect(app.seen[0].db.collections.todos).toBeDefined()
    const db = app.db()
    await shows('a')
    app.render()
    await until(() => stream.following() === 1)
    expect(app.db()).toBe(db)
    expect(stream.requests.filter(({ query }) => query.get('offset') === '-1')).toHaveLength(1)

    app.unmount()
    await until(() => isClosed(db))
    expect(stream.following()).toBe(0)
  })

  test("no render shows the previous user's rows", async () => {
    const streams = { ann: watchedStream(todo('1', 'ann')), bob: watchedStream(todo('1', 'bob')) }
    const storages = { ann: memoryStorage('ann'), bob: memoryStorage('bob') }
    const as = (user) => ({ user, stream: streams[user], storage: storages[user] })
    const app = start(as('ann'))
    for (const user of ['bob', 'ann', 'bob']) {
      await shows(user === 'bob' ? 'ann' : 'bob')
      const before = app.db()
      app.render(as(user))
      await until(() => isClosed(before))
    }
    await shows('bob')
    expect(app.seen.filter(({ user, rows }) => rows && rows !== user)).toEqual([])
    expect(streams.ann.following()).toBe(0)
  })

  test('enabled opens and closes it', async () => {
    const stream = watchedStream(todo('a'))
    const app = start({ stream, enabled: false })
    await shows('disabled')
    expect(stream.requests).toEqual([])
    app.render({ enabled: true })
    await shows('a')
    const db = app.db()
    app.render({ enabled: false })
    expect(document.body.textContent).toBe('disabled')
    await until(() => isClosed(db))
    app.render({ enabled: undefined })
    await shows('a')
  })

  test('uses the latest callbacks, headers and params, with the same database', async () => {
    const stream = watchedStream(todo('a'))
    const calls = []
    const version = (n) => ({
      streamOptions: {
        ...stream.streamOptions,
        headers: { plain: `p${n}`, lazy: async () => `l${n}`, late: n > 1 ? 'here' : undefined },
        params: { token: `t${n}` },
      },
      onError: ({ code }) => calls.push(`${code} ${n}`),
      send: () => (calls.push(`send ${n}`), { confirmBy: 'reply' }),
    })
    const app = start({ stream, ...version(1) })
    await shows('a')
    const db = app.db()
    expect(stream.requests[0].headers).toEqual({ plain: 'p1', lazy: 'l1' })

    app.render(version(2))
    stream.append({ nonsense: true })
    await db.sync()
    await db.write((tx) => tx.todos.delete('a')).confirmed
    await db.resync()
    expect(app.db()).toBe(db)
    expect(new Set(calls)).toEqual(new Set(['invalid-message 2', 'send 2']))
    expect(stream.requests.at(-1).headers).toEqual({ plain: 'p2', lazy: 'l2', late: 'here' })
    expect(stream.requests.at(-1).query.get('token')).toBe('t2')
  })

  test("a user's unsent write waits in their store, and never meets the next user's send", async () => {
    const stream = watchedStream()
    const storages = { ann: memoryStorage('ann'), bob: memoryStorage('bob') }
    const sent = []
    const as = (user) => ({
      user,
      storage: storages[user],
      send: ({ events }) => (sent.push(`${events[0].key} as ${user}`), { confirmBy: 'reply' }),
    })
    const app = start({ stream, ...as('ann') })
    const anns = app.db()
    await anns.preload()
    anns.pause()
    const write = anns.collections.todos.insert({ id: 'hers', text: 'x' })
    app.render(as('bob'))
    anns.resume()
    await write.when('settled')
    await app.db().write((tx) => tx.todos.insert({ id: 'his', text: 'x' })).confirmed
    app.render(as('ann'))
    await expect.poll(() => [...new Set(sent)].sort()).toEqual(['hers as ann', 'his as bob'])
  })

  test('a child can write in its first effect and in its last cleanup', async () => {
    const [stream, storage] = [watchedStream(), memoryStorage()]
    function Draft({ db }) {
      React.useEffect(() => {
        const save = (text) => void db.write((tx) => tx.todos.upsert({ id: 'draft', text }))
        save('opened')
        return () => save('left')
      }, [db])
      return null
    }
    const app = start({ stream, storage, children: (db) => <Draft db={db} /> })
    await shows('opened')
    const db = app.db()
    app.unmount()
    await until(() => isClosed(db))
    await db.close()
    start({ stream, storage })
    await shows('left')
  })

  test('a database that the app destroyed stays closed', async () => {
    const app = start({ stream: watchedStream(todo('a')) })
    await shows('a')
    const db = app.db()
    await db.destroy()
    await shows('')
    app.render()
    expect(app.db()).toBe(db)
  })
})

// React 18 has no Activity.
if (React.Activity) {
  test('a hidden Activity closes its database, and gets a new one when shown', async () => {
    const stream = watchedStream(todo('a'))
    function App() {
      const db = useStreamDB({ streamOptions: stream.streamOptions, state }, [])
      return <p>{texts(useLiveQuery(db.collections.todos).data)}</p>
    }
    const app = <App />
    const { render } = mount(<React.Activity mode="visible">{app}</React.Activity>)
    await until(() => stream.following() === 1)
    render(<React.Activity mode="hidden">{app}</React.Activity>)
    await until(() => stream.following() === 0)
    stream.append(todo('b'))
    render(<React.Activity mode="visible">{app}</React.Activity>)
    await shows('a,b')
  })
}
