import { fileURLToPath } from 'node:url'
import { parseArgs } from 'node:util'
import { build } from 'vite'
import { defaultDataDir, runCommand, wholeNumber } from '../../shared/command'
import { openSite } from '../../shared/site'
import { ensureStream, startStreamServer } from '../../shared/streams'
import { STREAM_PATH } from '../src/schema'
import { boardRoutes } from './routes'
import { seedEvents } from './seed'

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
  const streams = await startStreamServer(dataDir)
  onStop(() => streams.stop())
  onStop(() => site.stop())
  await ensureStream(streams.url + STREAM_PATH, seedEvents(extraTasks))

  const root = fileURLToPath(new URL('..', import.meta.url))
  console.log('Building the board…')
  await build({ root, logLevel: 'warn' })
  site.serve(boardRoutes(`${root}dist`, streams.url + STREAM_PATH))

  console.log(`\nThe board is at ${site.url}\nIts stream is kept in ${dataDir}\nPress Ctrl-C to stop.`)
})
