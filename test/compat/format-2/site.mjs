import { join } from 'node:path'
import { createSyncHandler } from 'streamdb/server'
import { onCleanup } from '../../support/cleanup.mjs'
import { startFixture } from '../../support/fixture.mjs'
import { anyRequest, startProxy } from '../../support/proxy.mjs'
import { startServer } from '../../support/server.mjs'
import { mutators, state } from './schema.mjs'

async function startHandler(upstream, stream) {
  const authorize = () => ({ stream, user: 'user', context: { onServer: true } })
  const handle = createSyncHandler({ state, mutators, authorize, allow: () => true })
  onCleanup(() => handle.close())
  const host = await startProxy(upstream)
  host.rule(anyRequest, async ({ url, method, headers, body, signal }) => {
    const reply = await handle(
      new Request(host.url + url, { method, headers, body: body || undefined, signal }),
    )
    return { status: reply.status, headers: Object.fromEntries(reply.headers), body: reply.body ?? [] }
  })
  return host
}

/** A page on a new origin, and its empty stream. Faults go in `proxy`, and `log` sees what reaches the stream. */
export async function startSite(browser, kind) {
  const server = await startServer()
  const stream = await server.createStream([], 'app')
  const log = await startProxy(server)
  const proxy = await startProxy(kind === 'server' ? await startHandler(log, log.urlOf(stream)) : log)
  const page = await browser.newPage(
    (await startFixture({ entry: join(import.meta.dirname, 'page.mjs') })).url,
  )
  onCleanup(() => page.close())
  const url = proxy.urlOf(stream)
  return {
    ...{ stream, log, proxy, page },
    storeName: `streamdb:${JSON.stringify(['app', url])}`,
    open: (options) => page.evaluate((args) => window.openApp(...args), [url, kind, options]),
    shown: () => page.evaluate(() => window.shown()),
    append: ({ headers, body }) =>
      fetch(log.urlOf(stream), {
        method: 'POST',
        headers: { 'content-type': 'application/json', ...headers },
        body,
      }),
  }
}
