// The handler as the guide serves it.
import { serve } from '@hono/node-server'
import pg from 'pg'
import { postgresLog } from '../../../dist/src/postgres/index.js'
import { inFile, openHandler } from '../app.mjs'
import { announce } from '../processes.mjs'

const { file, postgres, rows } = JSON.parse(process.argv[2])
const handle = await openHandler(
  file ? inFile(file) : postgresLog(new pg.Pool({ connectionString: postgres })),
  rows,
)

serve({ fetch: handle, hostname: '127.0.0.1', port: 0 }, ({ port }) =>
  announce(port, {
    commit: () => handle.mutate('bench', 'raise', 'issue-0'),
    count: async () =>
      (await handle.snapshot('bench')).events.reduce((sum, { value }) => sum + value.priority, 0),
  }),
)
