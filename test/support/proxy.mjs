import { once } from 'node:events'
import { buffer } from 'node:stream/consumers'
import { sendRequest, serve } from './http.mjs'

export const anyRequest = () => true
export const isRead = (request) => request.method === 'GET'
export const isStreamCheck = ({ query }) => !query.live && /^0\d/.test(query.cursor)
export const isCatchUp = (request) => isRead(request) && !request.query.live && !isStreamCheck(request)
export const isLive = (request) => isRead(request) && Boolean(request.query.live)
export const isSse = (request) => request.query.live === 'sse'
export const isLongPoll = (request) => request.query.live === 'long-poll'
export const isAppend = (request) => request.method === 'POST'

// Bodies travel plain and chunked, so that a fault can rewrite them.
const NOT_FORWARDED =
  /^(host|connection|keep-alive|transfer-encoding|content-length|accept-encoding|access-control-.*)$/
const forwardable = (headers) =>
  Object.fromEntries(Object.entries(headers).filter(([name]) => !NOT_FORWARDED.test(name)))

/** A proxy in front of `server` (anything with a `url`) that logs requests and applies faults to them. */
export async function startProxy(server) {
  const requests = []
  const exchanges = new Set()
  let rules = []

  async function forward(request) {
    const response = await sendRequest(new URL(server.url).origin + request.url, {
      method: request.method,
      headers: forwardable(request.headers),
      body: request.body || undefined,
      signal: request.signal,
    })
    return { status: response.statusCode, headers: forwardable(response.headers), body: response }
  }

  async function applyRules(request, candidates) {
    const index = candidates.findIndex((rule) => rule.hits < rule.times && rule.match(request))
    if (index < 0) return forward(request)
    candidates[index].hits++
    return candidates[index].fault(request, (changed = request) =>
      applyRules(changed, candidates.slice(index + 1)),
    )
  }

  const listener = await serve(async (incoming, response) => {
    if (incoming.method === 'OPTIONS') return void response.writeHead(204, preflightHeaders(incoming)).end()
    try {
      const request = await describe(incoming, response)
      const exchange = { request, response, silent: false }
      requests.push(request)
      exchanges.add(exchange)
      request.signal.addEventListener('abort', () => exchanges.delete(exchange))
      await deliver(await applyRules(request, rules), exchange)
    } catch (error) {
      // Network errors have a code and are the point here. Anything else is a bug in a test's own fault.
      if (!error.code) throw error
      if (!response.headersSent) response.socket?.resetAndDestroy()
    } finally {
      // Hang up only once what was written has gone out.
      if (!response.writableEnded) response.socket?.destroySoon()
    }
  })

  const eachOpen =
    (action) =>
    (match = anyRequest) => {
      for (const exchange of exchanges) if (match(exchange.request)) action(exchange)
    }
  const proxy = {
    url: listener.url,
    urlOf: (stream) => listener.url + stream.path,
    requests,
    open: (match = anyRequest) => requests.filter((request) => request.open && match(request)),
    rule(match, fault, { times = Infinity } = {}) {
      const rule = {
        match,
        fault,
        times,
        hits: 0,
        remove: () => (rules = rules.filter((other) => other !== rule)),
      }
      rules = [...rules, rule]
      return rule
    },
    once: (match, fault) => proxy.rule(match, fault, { times: 1 }),
    clearRules: () => void (rules = []),
    resetOpen: eachOpen(({ response }) => response.socket?.resetAndDestroy()),
    endOpen: eachOpen(({ response }) => response.headersSent && response.end()),
    silenceOpen: eachOpen((exchange) => (exchange.silent = true)),
    down: listener.stop,
    up: listener.start,
  }
  return proxy
}

async function describe(incoming, response) {
  const { pathname, searchParams } = new URL(incoming.url, 'http://proxy.invalid')
  const ended = new AbortController()
  response.on('close', () => ended.abort())
  return {
    method: incoming.method,
    url: incoming.url,
    path: pathname,
    query: Object.fromEntries(searchParams),
    headers: incoming.headers,
    body: (await buffer(incoming)).toString(),
    at: performance.now(),
    status: undefined,
    signal: ended.signal,
    get open() {
      return !ended.signal.aborted
    },
  }
}

async function deliver({ status, headers, body }, exchange) {
  const { request, response } = exchange
  const stillWanted = async () => {
    if (exchange.silent && request.open) await once(request.signal, 'abort')
    return request.open && !response.writableEnded
  }
  const allHeaders = {
    ...corsHeaders(request),
    'access-control-expose-headers': Object.keys(headers).join(', '),
    // Chromium silently repeats a request that fails on a reused connection, which would hide the fault.
    // Node's fetch must not get this header: with it, a body cut short passes for a whole one.
    connection: request.headers['user-agent']?.includes('Chrome') ? 'close' : null,
    ...headers,
  }
  if (!(await stillWanted())) return
  request.status = status
  response.writeHead(
    status,
    Object.fromEntries(Object.entries(allHeaders).filter(([, value]) => value != null)),
  )
  response.flushHeaders()
  for await (const chunk of body) {
    if (!(await stillWanted())) return
    if (!response.write(chunk)) await once(response, 'drain', { signal: request.signal })
  }
  if (await stillWanted()) response.end()
}

const corsHeaders = ({ headers }) => ({
  'access-control-allow-origin': headers.origin ?? '*',
  'access-control-allow-credentials': 'true',
})

const preflightHeaders = (incoming) => ({
  ...corsHeaders(incoming),
  'access-control-allow-methods': 'GET, HEAD, POST, PUT, DELETE',
  'access-control-allow-headers': incoming.headers['access-control-request-headers'] ?? '',
  'access-control-max-age': '600',
  connection: 'close',
})
