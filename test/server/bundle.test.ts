import { createContext, runInContext } from 'node:vm'
import { build } from 'esbuild'
import { expect, test } from 'vitest'
import { root } from '../../scripts/paths.mjs'
import { startServer } from '../support'
import { call, pushRequest, timesApplied } from './support/world'

const WEB_APIS = `fetch Request Response Headers URL URLSearchParams ReadableStream TextEncoder TextDecoder
  AbortController MessageChannel crypto btoa setTimeout clearTimeout console`.split(/\s+/)

test('the built handler needs no TanStack DB, and runs where there are only web APIs', async () => {
  const contents = `
    import { createSyncHandler } from 'streamdb/server'
    import { authorizeFor, mutators, state } from './test/server/support/app.mjs'
    globalThis.handle = createSyncHandler({ state, mutators, authorize: authorizeFor(stream) })`
  const { outputFiles, metafile } = await build({
    stdin: { contents, resolveDir: root },
    bundle: true,
    platform: 'browser',
    write: false,
    metafile: true,
    logLevel: 'error',
  })
  expect(Object.keys(metafile.inputs).filter((path) => /tanstack|\/idb\/|react/.test(path))).toEqual([])

  const stream = await (await startServer()).createStream()
  const globals = Object.fromEntries(WEB_APIS.map((name) => [name, globalThis[name]]))
  const sandbox = createContext({ ...globals, stream: stream.url })
  runInContext(outputFiles[0].text, sandbox)
  const response = await sandbox.handle(pushRequest([call('count', 'n')]))
  await sandbox.handle.close()
  expect([response.status, await timesApplied(stream, 'n')]).toEqual([200, 1])
})
