// Run by scripts/test-rivet.mjs, which gives the engine a network of its own.
import { actor, setup, UserError } from 'rivetkit'
import { setupTest } from 'rivetkit/test'
import { createTestStream } from 'streamdb/testing'
import { expect, test } from 'vitest'
import { openActor, addTodo } from '../../../examples/producers/rivet'
import { until } from '../../support'
import { change, closeLater } from '../recipe'

const todos = actor({
  state: { seen: [] },
  createVars: () => ({ stream: createTestStream(), failed: false }),
  onRequest({ vars }, request) {
    const { url, fetch } = vars.stream.streamOptions
    return fetch(url + new URL(request.url).search, { method: request.method, signal: request.signal })
  },
  actions: {
    addTodo({ state, vars }, todo, writeId) {
      if (!todo.title) throw new UserError('A todo needs a title.')
      if (todo.title === 'Fails once' && !vars.failed) {
        vars.failed = true
        throw new Error('The database is busy.')
      }
      if (state.seen.includes(writeId)) return
      state.seen.push(writeId)
      vars.stream.append(change('insert', 'todo', todo.id, todo, writeId))
    },
  },
})

test('writes reach a second client in order, past those that Rivet will never take', async (context) => {
  const { client } = await setupTest(context, setup({ use: { todos }, startEngine: true }))
  const [db, peer] = ['writer', 'peer'].map((name) =>
    closeLater(openActor(client.todos.getOrCreate(['list']), name, () => {})),
  )
  await Promise.all([db.preload(), peer.preload()])
  addTodo(db, { id: 'first', title: 'One' })
  addTodo(db, { id: 'untitled', title: '' })
  addTodo(db, { id: 'huge', title: 'x'.repeat(70_000) })
  db.write((tx) => tx.todos.insert({ id: 'misnamed', title: 'Two' }), { name: 'noSuchAction' })
  addTodo(db, { id: 'retried', title: 'Fails once' })
  await addTodo(db, { id: 'last', title: 'Three' }).confirmed

  await until(() => peer.collections.todos.has('last'))
  for (const { collections } of [db, peer]) {
    const inOrder = collections.todos.toArray.sort((a, b) => a._seq - b._seq)
    expect(inOrder.map(({ id }) => id)).toEqual(['first', 'retried', 'last'])
  }
  expect(db.outbox.toArray.map(({ state, error }) => [state, error.message])).toEqual([
    ['failed', 'A todo needs a title.'],
    ['failed', expect.stringMatching(/too long/i)],
    ['failed', expect.stringMatching(/not found/i)],
  ])
  expect(peer.status).toMatchObject({ connection: 'live', transport: 'sse' })
})
