import { provideLeader } from '../db/imported-leader'
import { Leader } from '../db/leader'
import { AppSend } from '../outbox/methods/app-send'
import type { ChangeEvent } from '../schema'
import { requireOption } from '../support/errors'
import { Log, tailHeaders } from './log'
import { read } from './reads'
import { throwIfAborted, waitFor, type Signals } from './wait'
import { Appends, create } from './writes'

/** A Durable Stream that lives in the test's own process. */
export interface TestStream {
  /** Pass this to `createStreamDB`. Any number of databases can share one stream. */
  readonly streamOptions: {
    url: string
    fetch: (input: RequestInfo | URL, init?: RequestInit) => Promise<Response>
  }
  /** A copy of every message on the stream, in order. */
  readonly events: unknown[]
  /** A copy of the events that clients wrote and the stream accepted, without those from `append`. */
  readonly sent: ChangeEvent[]
  /** Adds events in one batch, as a server would, also while offline. `await db.sync()` waits for their rows. */
  append(...events: unknown[]): void
  /** Breaks every open request and fails new ones, as a lost network does. */
  offline(): void
  /** Lets requests through again. `await db.sync()` saves waiting out the database's backoff. */
  online(): void
  /** Answers the next write with `status`. The default, 400, fails it for good; a 503 has it tried again. */
  refuseNext(status?: number): void
  /** Keeps writes waiting, neither stored nor answered, until the returned function is called. */
  hold(): () => void
  /** Ends the stream: readers stop, and writes are refused. */
  close(): void
}

/** What a test stream and its database need, and Jest's jsdom environment takes away. */
const WEB_GLOBALS = ['Response', 'Headers', 'ReadableStream', 'TextEncoder', 'TextDecoder', 'MessageChannel']

function requireWebGlobals(): void {
  const missing = WEB_GLOBALS.filter((name) => !Reflect.get(globalThis, name))
  requireOption(
    !missing.length,
    `A test stream needs ${missing.join(', ')}, which this environment lacks. Jest's jsdom hides Node's own: ` +
      "pass them in with a test environment, as StreamDB's docs/testing.md shows.",
  )
}

let streamCount = 0

/**
 * Creates an empty JSON stream behind a `fetch`, for an app's unit tests.
 * It needs no server and sets no timer, so it works with fake timers.
 * @example
 * const stream = createTestStream()
 * const db = createStreamDB({ streamOptions: stream.streamOptions, state })
 */
export function createTestStream(): TestStream {
  requireWebGlobals()
  provideLeader({ Leader, AppSend })
  const url = `https://streamdb.invalid/v1/stream/test-${++streamCount}`
  const log = new Log()
  const appends = new Appends(log)
  const refusals: number[] = []
  const holds = new Set<Set<() => void>>()
  let network = new AbortController()

  async function write(headers: Headers, body: string, signals: Signals): Promise<Response> {
    for (const waiting of holds) {
      await waitFor((wake) => {
        waiting.add(wake)
        return () => waiting.delete(wake)
      }, signals)
    }
    const status = refusals.shift()
    return status ? new Response('Refused by refuseNext().', { status }) : appends.handle(headers, body)
  }

  async function handle(input: RequestInfo | URL, init: RequestInit = {}): Promise<Response> {
    const request = typeof input === 'object' && 'url' in input ? input : undefined
    const target = new URL(request?.url ?? String(input))
    const headers = new Headers(init.headers ?? request?.headers)
    const signal = init.signal ?? request?.signal
    const signals = signal ? [signal, network.signal] : [network.signal]
    const body =
      typeof init.body === 'string'
        ? init.body
        : await (init.body ? new Response(init.body) : request)?.text()
    throwIfAborted(signals)

    if (target.origin + target.pathname !== url) return new Response('No such stream.', { status: 404 })
    switch ((init.method ?? request?.method ?? 'GET').toUpperCase()) {
      case 'GET':
        return read(log, target.searchParams, signals)
      case 'HEAD':
        return new Response(null, { headers: { ...tailHeaders(log), 'Content-Type': 'application/json' } })
      case 'PUT':
        return create(log, headers)
      case 'POST':
        return write(headers, body ?? '', signals)
      default:
        return new Response('A test stream takes GET, HEAD, PUT and POST.', { status: 405 })
    }
  }

  return {
    streamOptions: { url, fetch: handle },
    get events() {
      return JSON.parse(log.jsonFrom(0)) as unknown[]
    },
    get sent() {
      const events = JSON.parse(log.jsonFrom(0)) as ChangeEvent[]
      return events.filter((_, position) => appends.positions.has(position))
    },
    append(...events) {
      if (log.closed) throw new Error('The test stream is closed, so nothing can be appended.')
      log.append(events.flat())
    },
    offline: () => network.abort(new TypeError('Failed to fetch: the test stream is offline.')),
    online() {
      if (network.signal.aborted) network = new AbortController()
    },
    refuseNext(status = 400) {
      if (!Number.isInteger(status) || status < 400 || status > 599) {
        throw new RangeError(`refuseNext takes an HTTP status from 400 to 599, not ${status}.`)
      }
      refusals.push(status)
    },
    hold() {
      const waiting = new Set<() => void>()
      holds.add(waiting)
      return () => {
        holds.delete(waiting)
        for (const wake of waiting) wake()
      }
    },
    close: () => log.append([], { close: true }),
  }
}
