import { spawn } from 'node:child_process'
import { once } from 'node:events'
import { createRequire } from 'node:module'
import { fileURLToPath } from 'node:url'
import { parseArgs } from 'node:util'
import { defaultDataDir, exitCodeAfter, runCommand, wholeNumber } from '../shared/command'
import { forward, openSite, pathOf, reply } from '../shared/site'
import { ensureStream, startStreamServer } from '../shared/streams'
import { buildApp } from './build'

const STREAM_PATH = '/v1/stream/checklist'

await runCommand(async ({ onStop, stop }) => {
  const { values: options } = parseArgs({
    options: { port: { type: 'string', default: '4440' }, data: { type: 'string' } },
  })

  // The stream's origin is part of the store's identity, so it gets the same port on each run.
  const site = await openSite(wholeNumber('port', options.port, 0, 65_535))
  const streams = await startStreamServer(options.data ?? defaultDataDir('electron', site.port))
  onStop(() => streams.stop())
  onStop(() => site.stop())
  await ensureStream(streams.url + STREAM_PATH)
  site.serve((request, response) => {
    if (pathOf(request) === STREAM_PATH) forward(request, response, streams.url + STREAM_PATH)
    else reply(response, 404, 'Not found')
  })

  const appDir = fileURLToPath(new URL('dist', import.meta.url))
  await buildApp(appDir, site.url + STREAM_PATH)

  // In Node, this package is the path of Electron's binary, which it downloads on first use.
  const binary = createRequire(import.meta.url)('electron') as string
  const electron = spawn(binary, [appDir], { stdio: 'inherit' })
  await once(electron, 'spawn')
  const exited = once(electron, 'exit')
  onStop(() => {
    electron.kill()
    return exited
  })
  void exited.then(() => stop(exitCodeAfter(electron)))

  console.log(`\nThe stream is at ${site.url}${STREAM_PATH}\nPress Ctrl-C to stop.`)
})
