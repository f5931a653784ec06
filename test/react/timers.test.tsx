// @vitest-environment happy-dom
// In a file of its own, since TanStack keeps one timer for the live queries of every earlier test.
import { StrictMode } from 'react'
import { useLiveQuery, useStreamDB } from 'streamdb/react'
import { expect, test, vi } from 'vitest'
import { until } from '../support'
import { failOnWarnings, mount, state, texts, todo, watchedStream } from './support'

failOnWarnings()

test("neither an unmounted useStreamDB nor StrictMode's discarded render leaves a timer", async () => {
  vi.useFakeTimers({ toFake: ['setTimeout', 'clearTimeout', 'setInterval', 'clearInterval'] })
  const stream = watchedStream(todo('a'))
  let db
  function App() {
    db = useStreamDB({ streamOptions: stream.streamOptions, state }, [])
    return texts(useLiveQuery(db.collections.todos).data)
  }
  const app = mount(
    <StrictMode>
      <App />
    </StrictMode>,
  )
  await until(() => document.body.textContent === 'a' && stream.following())
  expect(vi.getTimerCount()).toBeGreaterThan(0)
  app.unmount()
  await until(() => db.status.connection === 'closed')
  await db.close()
  expect(vi.getTimerCount()).toBe(0)
})
