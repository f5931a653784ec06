import { createTestStream } from 'streamdb/testing'
import { expect, test, vi } from 'vitest'
import { openActor, addTodo } from '../../examples/producers/rivet'
import { until } from '../support'
import { change, closeLater } from './recipe'

vi.spyOn(console, 'warn').mockImplementation(() => {})

/** A stand-in for an actor's handle; rivet/ runs the real one. Its `fetch` takes paths only. */
function createActor() {
  const stream = createTestStream()
  const { url, fetch } = stream.streamOptions
  const calls = []
  let awake = true
  return {
    stream,
    calls,
    sleep: () => ((awake = false), stream.offline()),
    wake: () => ((awake = true), stream.online()),
    fetch: async (path, init) =>
      path.startsWith('/stream?')
        ? fetch(path.replace('/stream', url), init)
        : new Response('', { status: 404 }),
    async action({ name, args: [todo, writeId] }) {
      if (!awake) throw new Error('The actor is out of reach.')
      calls.push([name, todo.id])
      if (!todo.title) throw Object.assign(new Error('A todo needs a title.'), { group: 'user' })
      stream.append(change('insert', 'todo', todo.id, todo, writeId))
    },
  }
}

test("the stream is read through the actor's fetch, and status tells its lifecycle", async () => {
  const actor = createActor()
  const lifecycle = []
  const db = closeLater(openActor(actor, 'lifecycle', (connection) => lifecycle.push(connection)))
  await until(() => lifecycle.at(-1) === 'live')
  actor.sleep()
  await until(() => lifecycle.at(-1) === 'offline')
  actor.stream.append(change('insert', 'todo', 'a', { id: 'a', title: 'Sent while away' }))
  actor.wake()
  await db.sync()
  expect(db.collections.todos.has('a')).toBe(true)
  await db.close()
  expect(lifecycle[0]).toBe('connecting')
  expect(lifecycle.filter((state) => state !== 'connecting')).toEqual(['live', 'offline', 'live', 'closed'])
})

test('queued writes outlive a reload, and reach the named action in order', async () => {
  const actor = createActor()
  const db = closeLater(openActor(actor, 'queue', () => {}))
  await db.preload()
  actor.sleep()
  for (const [id, title] of Object.entries({ a: 'One', b: '', c: 'Three' }))
    await addTodo(db, { id, title }).saved
  await db.close()

  actor.wake()
  const again = closeLater(openActor(actor, 'queue', () => {}))
  await again.preload()
  await until(() => again.status.pendingWrites === 0)
  expect(actor.calls).toEqual(['a', 'b', 'c'].map((id) => ['addTodo', id]))
  expect([...again.collections.todos.keys()]).toEqual(['a', 'c'])
  expect(again.outbox.toArray).toMatchObject([
    { state: 'failed', error: { message: 'A todo needs a title.' } },
  ])
})
