// What the handler and the clients in Node share. They load the built package, as the pages do.
import { createStateSchema, defineMutators } from '../../dist/src/schema.js'
import { issueDefinition } from '../page/issues.mjs'
import { numbering } from '../page/numbering.mjs'

export const state = createStateSchema({ issues: issueDefinition })

export const mutators = defineMutators(state, {
  raise: { run: (tx, id) => tx.issues.update(id, (issue) => void issue.priority++) },
  ...numbering,
})
