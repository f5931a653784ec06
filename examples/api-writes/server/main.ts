import { fileURLToPath } from 'node:url'
import { parseArgs } from 'node:util'
import { build } from 'vite'
import { defaultDataDir, runCommand, wholeNumber } from '../../shared/command'
import { openSite } from '../../shared/site'
import { ensureStream, startStreamServer } from '../../shared/streams'
import { STREAM_PATH } from '../src/schema'
import { notesRoutes } from './routes'

await runCommand(async ({ onStop }) => {
  const { values: options } = parseArgs({
    options: {
      port: { type: 'string', default: '4420' },
      data: { type: 'string' },
      'token-seconds': { type: 'string', default: '15' },
    },
  })
  const tokenMs = wholeNumber('token-seconds', options['token-seconds'], 1, 3600) * 1000

  const site = await openSite(wholeNumber('port', options.port, 0, 65_535))
  const dataDir = options.data ?? defaultDataDir('api-writes', site.port)
  const streams = await startStreamServer(dataDir)
  onStop(() => streams.stop())
  onStop(() => site.stop())
  await ensureStream(streams.url + STREAM_PATH)

  const root = fileURLToPath(new URL('..', import.meta.url))
  await build({ root, logLevel: 'warn' })
  site.serve(notesRoutes(`${root}dist`, streams.url + STREAM_PATH, tokenMs))

  console.log(`\nThe notes are at ${site.url}\nTheir stream is kept in ${dataDir}\nPress Ctrl-C to stop.`)
})
