// @vitest-environment happy-dom
import { Fragment, startTransition, StrictMode, Suspense, useState } from 'react'
import { useLiveQuery, useLiveSuspenseQuery, useStreamDB } from 'streamdb/react'
import { describe, expect, test, vi } from 'vitest'
import { openDB, sleep, until } from '../support'
import { Boundary, failOnWarnings, mount, shows, state, texts, todo, watchedStream } from './support'

const warnings = failOnWarnings()

/** React logs every error that a boundary catches. */
const allowCaughtErrors = () =>
  warnings.splice(0, Infinity, ...warnings.filter((text) => !/StreamDBError|The above error/.test(text)))

const fakeTimeouts = () => vi.useFakeTimers({ toFake: ['setTimeout', 'clearTimeout'] })
const firstReads = (stream) => stream.requests.filter(({ query }) => query.get('offset') === '-1').length

const FORMS = {
  collection: (todos) => todos,
  query: (todos) => (q) => q.from({ todo: todos }),
}

describe.each([
  ['collection', Fragment],
  ['query', Fragment],
  ['collection', StrictMode],
  ['query', StrictMode],
])('useLiveSuspenseQuery of a %s in %s', (form, Mode) => {
  const Rows = ({ db }) => <p>{texts(useLiveSuspenseQuery(FORMS[form](db.collections.todos)).data)}</p>
  function Owner({ stream }) {
    const db = useStreamDB({ streamOptions: { ...stream.streamOptions }, state, onError() {} }, [stream])
    return <Rows db={db} />
  }
  const guarded = (children) => (
    <Mode>
      <Boundary>
        <Suspense fallback="waiting">{children}</Suspense>
      </Boundary>
    </Mode>
  )

  test('suspends until the first rows, then follows them', async () => {
    const stream = watchedStream(todo('a'))
    mount(guarded(<Rows db={openDB({ streamOptions: stream.streamOptions, state })} />))
    expect(document.body.textContent).toBe('waiting')
    await shows('a')
    stream.append(todo('b'))
    await shows('a,b')
  })

  test.each([
    [401, 'unauthorized'],
    [404, 'not-found'],
  ])('a %i reaches the boundary as a StreamDBError, and a reset recovers', async (status, code) => {
    const stream = watchedStream(todo('a'))
    const db = openDB({ streamOptions: stream.streamOptions, state })
    stream.refusal = status
    mount(guarded(<Rows db={db} />))
    await shows(`failed: ${code}`)
    mount(guarded(<Rows db={db} />))
    await shows(`failed: ${code}`.repeat(2))
    stream.refusal = undefined
    await db.sync()
    for (const reset of document.querySelectorAll('button')) reset.click()
    await shows('aa')
    allowCaughtErrors()
  })

  test('a close while it waits reaches the boundary', async () => {
    const stream = watchedStream()
    stream.offline()
    const db = openDB({ streamOptions: stream.streamOptions, state })
    mount(guarded(<Rows db={db} />))
    await db.close()
    await shows('failed: closed')
    allowCaughtErrors()
  })

  test('useStreamDB inside the boundary keeps one database through the retries', async () => {
    const [anns, bobs] = [watchedStream(todo('ann')), watchedStream(todo('bob'))]
    const app = mount(guarded(<Owner stream={anns} />))
    await shows('ann')
    app.render(guarded(<Owner stream={bobs} />))
    expect(document.querySelector('p').style.display).toBe('none')
    await shows('bob')
    expect([firstReads(anns), firstReads(bobs)]).toEqual([1, 1])
    await until(() => anns.following() === 0 && bobs.following() === 1)
    app.unmount()
    await until(() => bobs.following() === 0)
  })

  test('a refusal reaches a boundary around useStreamDB, and a reset recovers', async () => {
    const stream = watchedStream(todo('a'))
    stream.refusal = 403
    mount(guarded(<Owner stream={stream} />))
    await shows('failed: unauthorized')
    stream.refusal = undefined
    await until(() => stream.following())
    document.querySelector('button').click()
    await shows('a')
    allowCaughtErrors()
  })

  test('two components with the same options end with a database each', async () => {
    const stream = watchedStream(todo('a'))
    const app = mount(guarded([1, 2].map((key) => <Owner key={key} stream={stream} />)))
    await until(() => stream.following() === 2)
    await shows('aa')
    app.render(guarded([<Owner key={2} stream={stream} />]))
    await until(() => stream.following() === 1)
    stream.append(todo('b'))
    await shows('a,b')
  })

  test.each(['online', 'offline'])(
    'a render that is abandoned while %s closes its database',
    async (network) => {
      fakeTimeouts()
      const stream = watchedStream(todo('a'))
      stream[network]()
      mount(guarded(<Owner stream={stream} />)).render(null)
      await until(() => (network === 'online' ? stream.following() : stream.requests.length))
      await vi.advanceTimersByTimeAsync(10_000)
      const made = stream.requests.length
      await vi.advanceTimersByTimeAsync(600_000)
      expect([stream.following(), stream.requests.length]).toEqual([0, made])
    },
  )

  test('a render that waits out a long outage gets its rows', async () => {
    fakeTimeouts()
    const stream = watchedStream(todo('a'))
    stream.offline()
    mount(guarded(<Owner stream={stream} />))
    const pass = async (ms) => (await vi.advanceTimersByTimeAsync(ms), sleep(5))
    for (let second = 0; second < 20; second++) await pass(1000)
    expect(document.body.textContent).toBe('waiting')
    stream.online()
    await until(async () => (await pass(500), stream.following()))
    // React delays the commit by 300 real ms. A clock that raced on would take the render for abandoned.
    await shows('a')
    await until(() => stream.following() === 1)
  })
})

/** A component with a database of its own, whose first load lasts until `answer` is called. */
function slowOwner(text) {
  const stream = watchedStream(todo(text))
  let answer
  const answered = new Promise((resolve) => (answer = resolve))
  const fetch = vi.fn((...request) => answered.then(() => stream.streamOptions.fetch(...request)))
  function Owner() {
    const db = useStreamDB({ streamOptions: { ...stream.streamOptions, fetch }, state }, [stream])
    return texts(useLiveSuspenseQuery(db.collections.todos).data)
  }
  return { stream, fetch, answer, element: <Owner key={text} /> }
}

test('a slow first load is not given up', async () => {
  fakeTimeouts()
  const { stream, fetch, answer, element } = slowOwner('a')
  mount(<Suspense>{element}</Suspense>)
  await vi.advanceTimersByTimeAsync(30_000)
  expect(fetch).toHaveBeenCalledTimes(1)
  expect(fetch.mock.calls[0][1].signal.aborted).toBe(false)
  answer()
  await shows('a')
  expect(firstReads(stream)).toBe(1)
})

test('a database that has loaded waits for a slower one under the same boundary', async () => {
  fakeTimeouts()
  const [quick, slow] = [slowOwner('a'), slowOwner('b')]
  mount(<Suspense>{[quick.element, slow.element]}</Suspense>)
  quick.answer()
  await until(() => quick.stream.following() && slow.fetch.mock.calls.length)
  await vi.advanceTimersByTimeAsync(30_000)
  slow.answer()
  await shows('ab')
  expect([firstReads(quick.stream), firstReads(slow.stream)]).toEqual([1, 1])
})

test('a transition that never commits does no I/O, and leaves the shown database alone', async () => {
  const [anns, bobs] = [watchedStream(todo('ann')), watchedStream(todo('bob'))]
  const never = new Promise(() => {})
  let setStream
  let tried = false
  function App() {
    const [stream, set] = useState(anns)
    setStream = set
    const db = useStreamDB({ streamOptions: stream.streamOptions, state }, [stream])
    const { data } = useLiveQuery((q) => q.from({ todo: db.collections.todos }))
    if (stream === anns) return texts(data)
    tried = true
    throw never
  }
  mount(
    <Suspense>
      <App />
    </Suspense>,
  )
  await shows('ann')
  startTransition(() => setStream(bobs))
  await until(() => tried)
  anns.append(todo('more'))
  await shows('ann,more')
  expect(bobs.requests).toEqual([])
})
