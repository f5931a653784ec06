// The rows and the mutator that every contestant has.
import { DatabaseSync } from 'node:sqlite'
import { createSyncHandler } from '../../dist/src/server/index.js'
import { sqliteLog } from '../../dist/src/sqlite/index.js'
import { mutators, state } from '../server/app.mjs'

export { mutators, state }

export const issueAt = (n) => ({
  id: `issue-${n}`,
  title: `The title of issue ${n}`,
  status: 'todo',
  priority: 0,
  assignee: 'ann',
  labels: [],
  modified: n,
})

export const inFile = (file) => sqliteLog(new DatabaseSync(file))

/** A request's `x-user` header names its user. */
export async function openHandler(log, rows) {
  const authorize = ({ headers }) => ({ stream: 'bench', user: headers.get('x-user') })
  const handle = createSyncHandler({ state, mutators, log, authorize })
  await handle.write('bench', (tx) => {
    for (let n = 0; n < rows; n++) tx.issues.insert(issueAt(n))
  })
  return handle
}
