// The issue tracker that the handler's tests share. Processes of their own load it too, so it is plain JavaScript.
import { createStateSchema, defineMutators, WriteRefusedError } from 'streamdb/schema'
import { z } from 'zod'

const issue = z.object({
  id: z.string(),
  number: z.number().default(0),
  title: z.string().max(200),
  author: z.string(),
  votes: z.number().default(0),
  labels: z.array(z.string()).default([]),
  body: z.string().optional(),
  done: z.boolean().optional(),
})

export const state = createStateSchema({
  issues: { schema: issue, type: 'issue', primaryKey: 'id', fields: { votes: 'counter', labels: 'set' } },
  counters: { schema: z.object({ id: z.string(), last: z.number() }), type: 'counter', primaryKey: 'id' },
})

function count(tx, id) {
  const last = (tx.counters.get(id)?.last ?? 0) + 1
  tx.counters.upsert({ id, last })
  return last
}

export const mutators = defineMutators(state, {
  open: {
    args: z.object({ id: z.string(), title: z.string() }),
    run(tx, { id, title }, { user }) {
      const number = count(tx, 'issue')
      if (tx.issues.find({ title }).length) throw new WriteRefusedError(`There is an issue called ${title}.`)
      tx.issues.insert({ id, number, title, author: user })
    },
  },
  /** Shows in the rows how often it was applied. */
  count: { args: z.string(), run: (tx, id) => void count(tx, id) },
  close: {
    args: z.object({ id: z.string() }),
    run(tx, { id }, { user, onServer }) {
      if (onServer && tx.issues.get(id)?.author !== user) throw new WriteRefusedError('Only its author may.')
      tx.issues.delete(id)
    },
  },
  crash: {
    run(tx, _args, { onServer }) {
      count(tx, 'crashes')
      if (onServer) throw new Error('The password of the database is hunter2.')
    },
  },
  nothing: { run() {} },
})

/** The user is named in a header. `guest` may only read, and `banned` may not. */
export const authorizeFor = (stream) => (request) => {
  const user = request.headers.get('x-user')
  if (user === 'banned') return false
  return user && { stream, user, context: { user, onServer: true }, readOnly: user === 'guest' }
}

export const ownRows = ({ before, after }, { user }) =>
  [before, after].every((row) => !row || row.author === user)
