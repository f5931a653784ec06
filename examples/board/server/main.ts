import { fileURLToPath } from 'node:url'
import { parseArgs } from 'node:util'
import { getRequestListener } from '@hono/node-server'
import { sqliteLog } from 'streamdb/sqlite'
import { build } from 'vite'
import { defaultDataDir, runCommand, wholeNumber } from '../../shared/command'
import { openSite } from '../../shared/site'
import { openDatabase } from './database'
import { boardRoutes } from './routes'
import { seedRows } from './seed'
import { createBoardHandler } from './sync'

const STREAM = 'board'

await runCommand(async ({ onStop }) => {
  const { values: options } = parseArgs({
    options: {
      port: { type: 'string', default: '4400' },
      data: { type: 'string' },
      tasks: { type: 'string', default: '0' },
    },
  })
  const extraTasks = wholeNumber('tasks', options.tasks, 0, 200_000)

  const site = await openSite(wholeNumber('port', options.port, 0, 65_535))
  const dataDir = options.data ?? defaultDataDir('board', site.port)
  const database = openDatabase(dataDir)
  const handle = createBoardHandler(STREAM, sqliteLog(database))
  onStop(() => database.close())
  onStop(() => handle.close())
  onStop(() => site.stop())
  await handle.write(STREAM, (tx) => {
    if (tx.labels.find({}).length) return
    const { labels, tasks } = seedRows(extraTasks)
    for (const label of labels) tx.labels.insert(label)
    for (const task of tasks) tx.tasks.insert(task)
  })

  const root = fileURLToPath(new URL('..', import.meta.url))
  console.log('Building the board…')
  await build({ root, logLevel: 'warn' })
  site.serve(boardRoutes(`${root}dist`, getRequestListener(handle)))

  console.log(`\nThe board is at ${site.url}\nIts data is kept in ${dataDir}\nPress Ctrl-C to stop.`)
})
