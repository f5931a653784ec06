// A workspace in which user n is a member of project n modulo 100.
import { serve } from '@hono/node-server'
import { createStateSchema } from '../../../dist/src/schema.js'
import { createSyncHandler } from '../../../dist/src/server/index.js'
import { inFile } from '../app.mjs'
import { announce } from '../processes.mjs'

const { file, users, projects } = JSON.parse(process.argv[2])
const handle = createSyncHandler({
  state: createStateSchema({ members: { primaryKey: 'id' }, issues: { primaryKey: 'id' } }),
  log: inFile(file),
  authorize: ({ headers }) => ({ stream: 'bench', user: headers.get('x-user') }),
  access: {
    user: (tx, { user }) => [user, ...tx.members.find({ user }).map(({ project }) => project)],
    rows: { members: ({ project }) => project, issues: ({ project }) => project },
  },
})
await handle.write('bench', (tx) => {
  for (let n = 0; n < users; n++) {
    const project = `project-${n % projects}`
    tx.members.insert({ id: `member-${n}`, user: `user-${n}`, project })
    tx.issues.insert({ id: `issue-${n}`, project, priority: 0 })
  }
})

serve({ fetch: handle, hostname: '127.0.0.1', port: 0 }, ({ port }) =>
  announce(port, {
    commit: () => handle.write('bench', (tx) => tx.issues.update('issue-0', (row) => void row.priority++)),
  }),
)
