import { onCleanup } from '../../../support/cleanup.mjs'
import { anyRequest, isAppend, startProxy } from '../../../support/proxy.mjs'
import { countsIn } from './app.mjs'
import { startDevice } from './device.mjs'

/** What it takes to make a logged POST again. */
export const repeatable = ({ headers, body }) => ({
  headers: Object.fromEntries(Object.entries(headers).filter(([name]) => /^(producer|stream)-/.test(name))),
  body,
})

const post = (url, { headers, body }) =>
  fetch(url, { method: 'POST', headers: { 'content-type': 'application/json', ...headers }, body })

const reply = (status, text = '') => ({ status, headers: {}, body: [Buffer.from(text)] })

/** What stands between a client and the stream, for each way of writing. It refuses the tallies in `locked`. */
const BACKENDS = {
  append(host, { locked }) {
    const isLocked = (request) =>
      isAppend(request) && JSON.parse(request.body).some(({ key }) => locked.has(key))
    host.rule(isLocked, () => reply(400, 'That tally is locked.'))
  },

  server(host, { app, url, locked, storage }) {
    const handle = app.createSyncHandler({
      state: app.state,
      mutators: app.mutators,
      authorize: () => ({ stream: url, user: 'user' }),
      allow({ key }) {
        if (locked.has(key)) throw new app.WriteRefusedError('That tally is locked.')
        return true
      },
      storage,
    })
    onCleanup(() => handle.close())
    host.rule(anyRequest, async ({ url, method, headers, body, signal }) => {
      const response = await handle(
        new Request(host.url + url, { method, headers, body: body || undefined, signal }),
      )
      const { status } = response
      return { status, headers: Object.fromEntries(response.headers), body: response.body ?? [] }
    })
    return handle
  },

  /** An API that drops a repeated id, as `send` requires. The txids on the stream are its memory. */
  send(host, { stream, url, locked }) {
    async function take({ id, events }) {
      if (events.some(({ key }) => locked.has(key))) return reply(400, 'That tally is locked.')
      const isRepeat = (await stream.read()).some(({ headers }) => headers.txid === id)
      if (!isRepeat) await post(url, { body: JSON.stringify(events) })
      return reply(200)
    }
    let last = Promise.resolve()
    host.rule(isAppend, ({ body }) => (last = last.then(() => take(JSON.parse(body)))))
  },
}

export const KINDS = Object.keys(BACKENDS)

/** A new stream on `server` that has had `appends`, its backend, and an empty device. Faults go in `proxy`. */
export async function startSite(server, app, kind, appends, { storage } = {}) {
  const stream = await server.createStream()
  const log = await startProxy(server)
  const host = await startProxy(log)
  const proxy = await startProxy(host)
  const locked = new Set()
  for (const append of appends) {
    const { ok, status } = await post(log.urlOf(stream), append)
    if (!ok) throw new Error(`An append was answered with ${status}.`)
  }
  const handle = BACKENDS[kind](host, { app, stream, url: log.urlOf(stream), locked, storage })
  const device = startDevice(proxy.urlOf(stream), kind)
  return {
    ...{ kind, stream, log, proxy, locked, handle, device },
    /** Gives the backend a client's POST, past any fault. */
    deliver: (request) => post(host.urlOf(stream), request),
    /** All that has reached the stream. */
    appends: () => log.requests.filter((each) => isAppend(each) && each.status < 300).map(repeatable),
    /** The counts as a reader folds them from the stream, with no write of its own. */
    async counts() {
      const db = app.createStreamDB({ streamOptions: { url: stream.url }, state: app.state, live: false })
      await db.preload()
      const counts = countsIn(db.collections.tallies)
      await db.close()
      return counts
    },
  }
}
