// @vitest-environment happy-dom
import { debounceStrategy, queueStrategy, throttleStrategy } from '@tanstack/db'
import { StrictMode } from 'react'
import { useLiveQuery, usePacedMutations, useStreamDB } from 'streamdb/react'
import { memoryStorage } from 'streamdb/testing'
import { describe, expect, test } from 'vitest'
import { openDB, until } from '../support'
import { failOnWarnings, mount, shows, state, texts, todo, watchedStream } from './support'

failOnWarnings()

const sentTo = (stream) => stream.sent().map(({ value }) => value.text)
const LONG_MS = 3_600_000

/** An editor of row `a`. `editor.type` is that of its latest render. */
function createEditor(strategy, beforeSave?) {
  const editor = { saves: [], Editor }
  function Editor({ db, label }) {
    const { todos } = db.collections
    editor.type = usePacedMutations({
      strategy,
      onMutate: (text) => void todos.update('a', (draft) => void (draft.text = text)),
      async mutationFn({ transaction }) {
        editor.saves.push(label)
        if (beforeSave) await beforeSave()
        const write = db.write((tx) => {
          for (const { key, modified } of transaction.mutations)
            tx.todos.update(key, (draft) => void (draft.text = modified.text))
        })
        await write.saved
      },
    })
    return texts(useLiveQuery(todos).data)
  }
  return editor
}

// First, since StrictMode makes databases that are never used or closed.
test('with one database, an edit is saved by the mutationFn of the latest render', async () => {
  const db = openDB({ streamOptions: watchedStream(todo('a')).streamOptions, state })
  const editor = createEditor(debounceStrategy({ wait: 20 }))
  const app = mount(<editor.Editor db={db} label="old" />)
  await shows('a')
  const transaction = editor.type('hi')
  app.render(<editor.Editor db={db} label="new" />)
  await transaction.when('settled')
  expect(editor.saves).toEqual(['new'])
})

describe.each([
  ['debounce', (wait) => debounceStrategy({ wait })],
  ['throttle', (wait) => throttleStrategy({ wait, leading: false, trailing: true })],
  ['queue', (wait) => queueStrategy({ wait })],
])('with %s', (_, strategyOf) => {
  test.each([
    ['at once', undefined],
    ['after a wait of its own', () => new Promise((resolve) => setTimeout(resolve, 10))],
  ])('a change of user sends the edit to the old stream, if mutationFn writes %s', async (_, beforeSave) => {
    const streams = { ann: watchedStream(todo('a', 'ann')), bob: watchedStream(todo('a', 'bob')) }
    const editor = createEditor(strategyOf(LONG_MS), beforeSave)
    function App({ id }) {
      return <editor.Editor db={useStreamDB({ streamOptions: streams[id].streamOptions, state }, [id])} />
    }
    const app = mount(
      <StrictMode>
        <App id="ann" />
      </StrictMode>,
    )
    await shows('ann')
    editor.type('h')
    editor.type('hi')
    app.render(
      <StrictMode>
        <App id="bob" />
      </StrictMode>,
    )
    await shows('bob')
    await until(() => streams.ann.following() === 0)
    expect([sentTo(streams.ann).at(-1), sentTo(streams.bob)]).toEqual(['hi', []])
  })

  test('edits on two open databases within one wait each reach their own, once', async () => {
    const streams = [watchedStream(todo('a')), watchedStream(todo('a'))]
    const dbs = streams.map(({ streamOptions }) => openDB({ streamOptions, state }))
    await Promise.all(dbs.map((db) => db.preload()))
    const editor = createEditor(strategyOf(20))
    const app = mount(<editor.Editor db={dbs[0]} />)
    editor.type('first')
    app.render(<editor.Editor db={dbs[1]} />)
    const transaction = editor.type('second')
    app.render(<editor.Editor db={dbs[0]} />)
    await transaction.when('settled')
    await Promise.all(dbs.map((db) => db.flush()))
    expect(streams.map(sentTo)).toEqual([['first'], ['second']])
  })
})

test("the app's own close() saves the edit, which is not saved again when the wait ends", async () => {
  const stream = watchedStream(todo('a'))
  const options = { streamOptions: stream.streamOptions, state, storage: memoryStorage() }
  const db = openDB(options)
  const editor = createEditor(debounceStrategy({ wait: 20 }))
  mount(<editor.Editor db={db} label="only" />)
  await shows('a')
  const transaction = editor.type('hi')
  await db.close()
  await transaction.when('settled')
  await openDB(options).flush()
  expect([sentTo(stream), editor.saves]).toEqual([['hi'], ['only']])
})
