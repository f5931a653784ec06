// @vitest-environment happy-dom
import { hydrateRoot } from 'react-dom/client'
import { renderToString } from 'react-dom/server'
import { useLiveQuery, useStreamDB } from 'streamdb/react'
import { memoryStorage } from 'streamdb/testing'
import { expect, test } from 'vitest'
import { onCleanup, openDB } from '../support'
import { failOnWarnings, mount, shows, state, texts, todo, watchedStream } from './support'

failOnWarnings()

function App({ onRender = (_db, _text) => {}, ...options }) {
  const db = useStreamDB({ state, onError() {}, ...options })
  const text = texts(useLiveQuery(db.collections.todos).data) || 'nothing'
  onRender(db, text)
  return <p>{text}</p>
}

test('a change of `user` gives that user’s store in the same render, with no deps', async () => {
  const stream = watchedStream(todo('a'))
  const shared = { streamOptions: stream.streamOptions, storage: memoryStorage() }
  const { render } = mount(<App {...shared} user="ann" />)
  await shows('a')
  stream.offline()
  const bobs = new Set()
  let bob
  render(<App {...shared} user="bob" onRender={(db, text) => bobs.add(((bob = db), text))} />)
  await expect.poll(() => bob.status.connection).toBe('offline')
  expect([...bobs]).toEqual(['nothing'])
  render(<App {...shared} user="ann" />)
  await shows('a')
})

test('HTML that was cached before a logout hydrates, and then shows no row', async () => {
  const stream = watchedStream(todo('a'))
  const options = {
    streamOptions: stream.streamOptions,
    initialSnapshot: { events: [todo('a')], offset: '1' },
  }
  const container = document.body.appendChild(document.createElement('div'))
  container.innerHTML = renderToString(<App {...options} />)
  expect(container.textContent).toBe('a')
  await openDB({ state, ...options }).destroy()
  stream.offline()
  const errors = []
  const root = hydrateRoot(container, <App {...options} />, {
    onRecoverableError: (error) => errors.push(error),
  })
  onCleanup(() => (root.unmount(), container.remove()))
  await shows('nothing')
  expect(errors).toEqual([])
})
