import { createStateSchema, defineMutators } from 'streamdb/schema'
import { documents } from 'streamdb/yjs'
import { z } from 'zod'

const schema = z.object({
  id: z.string(),
  title: z.string().default(''),
  description: z.string().default(''),
  owner: z.string().optional(),
  locked: z.boolean().optional(),
})

export const stateWith = (issues = {}) =>
  createStateSchema({
    issues: { schema, primaryKey: 'id', ...issues },
    bodies: documents({ parent: 'issues', text: 'description' }),
    notes: documents({ parent: 'issues' }),
  })

export const state = stateWith()

export const mutators = defineMutators(state, {
  remove: { run: (tx, id) => tx.issues.delete(id) },
  describe: { run: (tx, { id, text }) => tx.issues.update(id, (issue) => void (issue.description = text)) },
})
