// The app that left the stores in test/fixtures/store-v2.json. It must go on reading them, so it does not change.
import { createStateSchema, defineMutators, WriteRefusedError } from 'streamdb/schema'

export const state = createStateSchema({
  todos: { type: 'todo', primaryKey: 'id', fields: { likes: 'counter', tags: 'set' } },
  issues: { type: 'issue', primaryKey: 'id', syncMode: 'lazy', indexes: [['status', 'rank']] },
})

export const mutators = defineMutators(state, {
  double: { run: (tx, { id }) => tx.todos.update(id, (todo) => void (todo.size *= 2)) },
  add: {
    run(tx, { id }, context) {
      if (context?.onServer && id === 'refused') throw new WriteRefusedError('Not that one.')
      tx.todos.insert({ id })
    },
  },
})
