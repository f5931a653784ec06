import { getRequestListener } from '@hono/node-server'
import { build } from 'esbuild'
import { expect, test } from 'vitest'
import { launchBrowser, serve } from '../support'
import { pushRequest, setUp, timesApplied } from './support/world'

const APP = `
  import { createStreamDB } from 'streamdb'
  import { mutators, state } from './support/app.mjs'
  window.connect = (url) => createStreamDB({ streamOptions: { url, credentials: 'include' }, server: true, state, mutators })`

test('a page on a listed origin signs in by cookie and syncs, and one on another origin cannot', async () => {
  const { outputFiles } = await build({
    stdin: { contents: APP, resolveDir: import.meta.dirname },
    bundle: true,
    write: false,
  })
  const [listed, other] = await Promise.all([0, 1].map(() => serve((_, response) => response.end())))
  const { instance, url, stream } = await setUp()
  const { handle } = instance({
    origins: [listed.url],
    authorize: ({ headers }) =>
      headers.get('cookie') === 'user=ann' ? { stream: url, user: 'ann' } : undefined,
  })
  const api = await serve(getRequestListener(handle, { overrideGlobalObjects: false }))
  const browser = await launchBrowser()
  async function visit(site) {
    const page = await browser.newPage(site.url)
    await page.evaluate(outputFiles[0].text)
    await page.evaluate(`void (window.db = connect('${api.url}')).preload().catch(() => {})`)
    return { page, connection: () => page.evaluate('db.status.connection') }
  }

  await expect.poll((await visit(listed)).connection).toBe('unauthorized')
  await browser.context.addCookies([{ name: 'user', value: 'ann', url: api.url }])
  const signedIn = await visit(listed)
  await signedIn.page.evaluate("db.mutate.count('n').confirmed")
  await expect.poll(signedIn.connection).toBe('live')

  const stranger = await visit(other)
  await stranger.page.evaluate("void db.mutate.count('n')")
  await expect.poll(stranger.connection).toBe('offline')
  const preflight = await handle(
    pushRequest([], { method: 'OPTIONS', body: undefined, headers: { origin: other.url } }),
  )
  expect([preflight.headers.get('access-control-allow-origin'), await timesApplied(stream, 'n')]).toEqual([
    null,
    1,
  ])
})
