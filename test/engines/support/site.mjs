import { randomUUID } from 'node:crypto'
import { join } from 'node:path'
import { json } from 'node:stream/consumers'
import { build } from 'esbuild'
import { onCleanup } from '../../support/cleanup.mjs'
import { serve } from '../../support/http.mjs'
import { until } from '../../support/wait.mjs'

const HEAD = '<!doctype html><meta charset="utf-8"><title>StreamDB</title><link rel="icon" href="data:,">'
const SLOW_PAGE_MS = 1500
const PATIENCE = { timeoutMs: 40_000 }

async function bundle(file) {
  const entryPoints = [join(import.meta.dirname, file)]
  const { outputFiles } = await build({ entryPoints, bundle: true, write: false, target: 'es2022' })
  return outputFiles[0].text
}
let scripts

/** The system hands a port out again, and with it would come what an earlier test stored under that origin. */
const usedPorts = new Set()
async function serveOnNewOrigin(handler) {
  const server = await serve(handler)
  if (usedPorts.has(server.port)) return serveOnNewOrigin(handler)
  usedPorts.add(server.port)
  return server
}

/** Hands commands to one tab, whatever page it shows. */
class Remote {
  arrivals = 0
  #waiting
  #results = new Map()

  heard({ arrived, id, ...result }, response) {
    if (arrived) this.arrivals++
    else this.#results.set(id, result)
    this.#waiting = response
  }

  async send(action, argument, isLast) {
    const id = randomUUID()
    const response = await until(() => this.#waiting?.closed === false && this.#waiting, PATIENCE)
    this.#waiting = undefined
    response.end(JSON.stringify({ id, source: String(action), argument, isLast }))
    return id
  }

  async result(id, action) {
    const { value, error } = await until(() => this.#results.get(id), { ...PATIENCE, message: action })
    if (error) throw new Error(`In the page: ${error}`)
    return value
  }
}

/**
 * A new origin, whose pages take their commands from the test. So a driver only opens, hides and closes windows.
 *
 * `/` has the app of `app.mjs`, and any other page has none. `/slow` answers late, and `/nothing` with a 204,
 * which cancels the navigation.
 */
export async function startSite() {
  const [app, remote] = await (scripts ??= Promise.all([bundle('app.mjs'), bundle('remote.mjs')]))
  const remotes = new Map()
  const { url } = await serveOnNewOrigin(async (request, response) => {
    const { pathname, searchParams } = new URL(request.url, url)
    const answer = (type, body) => response.writeHead(200, { 'content-type': type }).end(body)
    if (pathname === '/next') {
      const message = await json(request).catch(() => {})
      return message && remotes.get(searchParams.get('tab')).heard(message, response)
    }
    if (pathname === '/app.js') return answer('text/javascript', app)
    if (pathname === '/nothing') return response.writeHead(204).end()
    const page = `${HEAD}${pathname === '/' ? '<script src="/app.js"></script>' : ''}<script>${remote}</script>`
    setTimeout(() => answer('text/html', page), pathname === '/slow' ? SLOW_PAGE_MS : 0)
  })

  async function open(browser, path = '/') {
    const [id, remote] = [randomUUID(), new Remote()]
    remotes.set(id, remote)
    const window = await browser.open(`${url}${path}?tab=${id}`)
    let closing
    const close = () => (closing ??= window.close())
    onCleanup(close)
    await until(() => remote.arrivals, PATIENCE)

    const evaluate = async (action, argument) => remote.result(await remote.send(action, argument), action)
    const becomes = (state) => until(async () => (await evaluate(() => document.visibilityState)) === state)
    return {
      evaluate,
      /** Runs an `action` that reloads or navigates, and waits for the next page. */
      async leave(action, argument) {
        const before = remote.arrivals
        await remote.send(action, argument, true)
        await until(() => remote.arrivals > before, PATIENCE)
      },
      hide: () => window.hide().then(() => becomes('hidden')),
      show: () => window.show().then(() => becomes('visible')),
      close,
    }
  }
  return { url, open }
}
