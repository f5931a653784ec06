// @vitest-environment happy-dom
import { useSyncStatus } from 'streamdb/react'
import { expect, test } from 'vitest'
import { openDB, until } from '../support'
import { failOnWarnings, mount, shows, state, todo, watchedStream } from './support'

failOnWarnings()

const open = (stream = watchedStream(todo('a'))) => openDB({ streamOptions: stream.streamOptions, state })
const Connection = ({ db }) => useSyncStatus(db).connection

test('mounting it starts the sync, and it follows the status to the end', async () => {
  const db = open()
  mount(<Connection db={db} />)
  await shows('live')
  db.pause()
  await shows('paused')
  await db.close()
  await shows('closed')
})

test('takes no database, then one, then another', async () => {
  const [first, second] = [open(), open()]
  const app = mount(<Connection db={undefined} />)
  await shows('idle')
  app.render(<Connection db={first} />)
  await shows('live')
  await second.close()
  app.render(<Connection db={second} />)
  expect(document.body.textContent).toBe('closed')
  app.render(<Connection db={null} />)
  expect(document.body.textContent).toBe('idle')
})

test.each([
  ['a value', (status) => status.ready],
  ['a new object', (status) => ({ ready: status.ready })],
  ['a new array', (status) => [status.ready, status.error]],
])('a selector that gives %s renders only when that changes', async (_name, selector) => {
  const stream = watchedStream(todo('a'))
  const db = open(stream)
  let renders = 0
  function Selected() {
    useSyncStatus(db, (status) => selector(status))
    renders++
    return null
  }
  const Progress = () => useSyncStatus(db, ({ progress }) => progress.events)
  mount(<Selected />)
  mount(<Progress />)
  await shows('1')
  await until(() => renders === 2)

  db.pause()
  stream.append(todo('b'), todo('c'))
  db.resume()
  await shows('2')
  await db.write((tx) => tx.todos.delete('a')).confirmed
  expect(renders).toBe(2)
})

test('a changed selector takes effect in the same render', async () => {
  const db = open()
  const Field = ({ name }) => String(useSyncStatus(db, (status) => status[name]))
  const app = mount(<Field name="connection" />)
  await shows('live')
  app.render(<Field name="pendingWrites" />)
  expect(document.body.textContent).toBe('0')
})

test('shows whether there is anything to undo', async () => {
  const db = open()
  const Undo = () => useSyncStatus(db, ({ canUndo, canRedo }) => `${canUndo} ${canRedo}`)
  mount(<Undo />)
  await db.preload()
  await shows('false false')
  db.collections.todos.delete('a')
  await shows('true false')
  db.undo()
  await shows('false true')
})
