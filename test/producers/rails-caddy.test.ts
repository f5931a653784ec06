import { fileURLToPath } from 'node:url'
import { writeFileSync } from 'node:fs'
import { beforeAll, expect, test } from 'vitest'
import { findCaddy, startCaddy } from '../../scripts/caddy.mjs'
import {
  isLive,
  launchBrowser,
  onCleanup,
  serve,
  startFixture,
  startProxy,
  startServer,
  until,
} from '../support'
import { change } from './recipe'

const message = (id) => change('insert', 'message', String(id), { id, body: 'hello' })

let page
let fixture
beforeAll(async () => {
  findCaddy()
  const recipe = fileURLToPath(new URL('../../examples/producers/rails.ts', import.meta.url))
  const entry = recipe.replace(/\.ts$/, '-page.mjs')
  writeFileSync(entry, `import { openRoom } from ${JSON.stringify(recipe)}\nwindow.openRoom = openRoom`)
  fixture = await startFixture({ entry })
  page = await (await launchBrowser()).newPage(fixture.url)
}, 300_000)

/** The gem's layout: Caddy on an origin of its own asks the app about each request, and passes on its refusal. */
async function start(roomId, refusalHeaders) {
  const auth = { token: 'signed--1', issued: 0, refused: 0 }
  const app = await serve(({ url, headers }, response) => {
    if (url.endsWith('/token')) {
      auth.issued++
      return response.writeHead(200, { 'access-control-allow-origin': '*' }).end(auth.token)
    }
    const token = new URL(headers['x-forwarded-uri'], app.url).searchParams.get('token')
    if (token === auth.token) return response.end()
    auth.refused++
    response.writeHead(401, refusalHeaders).end()
  })
  const server = await startServer()
  const stream = await server.createStream([message(1)])
  const proxy = await startProxy(server)
  proxy.rule(
    () => true,
    (request, next) => next({ ...request, url: request.url.replace(/^[^?]*/, stream.path) }),
  )
  const caddy = await startCaddy(`
    forward_auth ${app.url} {
      uri /verify
    }
    reverse_proxy ${proxy.url} {
      flush_interval -1
    }`)
  onCleanup(caddy.stop)
  await page.evaluate(`db = openRoom('${app.url}', ${roomId}, 5, () => {}, '${caddy.url}'), db.preload()`)
  onCleanup(() => page.evaluate('db.close()'))
  await until(() => proxy.open(isLive).some(({ status }) => status))
  return { auth, stream, proxy, app, caddy }
}

test.each([
  ['has no CORS header, as by default', 1, {}],
  ['has a CORS header', 2, { 'access-control-allow-origin': '*' }],
])('behind Caddy on another origin, a token is renewed where the 401 %s', async (_name, roomId, headers) => {
  const { auth, stream, proxy } = await start(roomId, headers)
  auth.token = 'signed--2'
  proxy.endOpen()
  await until(() => auth.refused)
  await stream.append(message(2))
  await expect.poll(() => page.evaluate('[...db.collections.messages.keys()]')).toEqual(['1', '2'])
  await expect.poll(() => page.evaluate('db.status.connection')).toBe('live')
  expect(auth.issued).toBe(2)
})

test('with both servers out of reach, the status is offline', async () => {
  const { app, caddy } = await start(3, {})
  await Promise.all([app.stop(), caddy.stop()])
  await page.evaluate('seen = [], db.subscribeStatus(({ error }) => error && seen.push(error.code))')
  await expect.poll(() => page.evaluate('seen.length')).toBeGreaterThan(2)
  expect(await page.evaluate('[db.status.connection, ...new Set(seen)]')).toEqual(['offline', 'network'])
})
