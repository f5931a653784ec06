import { isObject } from '../protocol/json'
import { onAbort } from '../support/async'
import { Attempt } from '../support/attempt'
import { requireOption, StreamDBError, wrap } from '../support/errors'
import { AUTHOR_HEADER, SNAPSHOT_OFFSET } from '../transport/push-format'
import { proxyRead } from './proxy'
import { readPush } from './read-push'
import { Rejection } from './rejection'
import { requireStreamUrl } from './setup'
import type { Setup } from './setup'
import { snapshotResponse } from './snapshot'
import type { Streams } from './streams'
import { pushTask } from './tasks'
import type { Access } from './types'

/** A page on another origin can read only these. Which origins may ask at all is for the app to say. */
const EXPOSED_HEADERS =
  'stream-next-offset, stream-cursor, stream-up-to-date, stream-closed, ' +
  `producer-epoch, producer-expected-seq, ${AUTHOR_HEADER}`

const closing = (): Rejection => new Rejection(503, 'The server is shutting down.')

/** The HTTP side of a handler: who is asking, for what, and what they may be told. */
export class Routes {
  readonly #setup: Setup
  readonly #streams: Streams
  /** Each read's request is held too, because Node stops passing on the abort of one that has been collected. */
  readonly #reads = new Map<Attempt, Request>()
  #closed = false

  constructor(setup: Setup, streams: Streams) {
    this.#setup = setup
    this.#streams = streams
  }

  /** Never rejects. */
  async answer(request: Request): Promise<Response> {
    const response = await this.#route(request).catch((thrown: unknown) => this.#explain(thrown, request))
    const { headers } = response
    // The URL is the same for all users, and the answer is not.
    if (!headers.has('cache-control')) headers.set('cache-control', 'no-store')
    headers.set('x-content-type-options', 'nosniff')
    headers.set('access-control-expose-headers', EXPOSED_HEADERS)
    return response
  }

  close(): void {
    this.#closed = true
    for (const attempt of this.#reads.keys()) attempt.end()
  }

  async #route(request: Request): Promise<Response> {
    const access = await this.#authorize(request)
    const author = await this.#setup.host.digest(access.user)
    if (this.#closed) throw closing()
    const response = await this.#serve(request, access, author)
    response.headers.set(AUTHOR_HEADER, author)
    return response
  }

  async #serve(request: Request, access: Access, author: string): Promise<Response> {
    const params = new URL(request.url).searchParams
    switch (request.method) {
      case 'POST':
        return this.#push(request, access, author)
      case 'GET':
        if (params.get('offset') === SNAPSHOT_OFFSET) return this.#snapshot(access, author, params)
        return this.#read(request, access, author, params)
      case 'HEAD': {
        const tail = await this.#read(request, access, author, new URLSearchParams({ offset: 'now' }))
        await tail.body?.cancel()
        return new Response(null, tail)
      }
      default:
        throw new Rejection(405, 'A handler takes only reads and pushes.', { allow: 'GET, HEAD, POST' })
    }
  }

  async #authorize(request: Request): Promise<Access> {
    const { host, limits, authorize, report } = this.#setup
    let access: unknown
    try {
      access = await new Attempt(host).allow(limits.waitMs).finish(() => authorize(request))
      if (access) requireAccess(access)
    } catch (thrown) {
      report(wrap('callback-failed', 'authorize failed', thrown))
      throw new Rejection(500, 'The server could not authorise the request.')
    }
    if (access === false) throw new Rejection(403, 'You have no access to this stream.')
    if (!access) throw new Rejection(401, 'Sign in first.')
    return access as Access
  }

  async #push(request: Request, { stream, context, readOnly }: Access, author: string): Promise<Response> {
    const { host, limits } = this.#setup
    if (readOnly) throw new Rejection(403, 'Your access to this stream is read-only.')
    const attempt = new Attempt(host)
    const push = await readPush(request, limits, attempt.allow(limits.waitMs)).finally(() => attempt.end())
    const task = pushTask(push, author, context, this.#setup)
    return Response.json(await this.#streams.use(stream, ({ committer }) => committer.commit(task)))
  }

  #snapshot({ stream }: Access, author: string, params: URLSearchParams): Promise<Response> {
    return this.#streams.atTail(stream, (reading) => snapshotResponse(reading, author), params.has('cursor'))
  }

  async #read(
    request: Request,
    { stream }: Access,
    author: string,
    params: URLSearchParams,
  ): Promise<Response> {
    const attempt = new Attempt(this.#setup.host, request.signal)
    this.#reads.set(attempt, request)
    onAbort(attempt.signal, () => {
      this.#reads.delete(attempt)
      attempt.end()
    })
    try {
      return await proxyRead(stream, author, params, this.#setup, attempt)
    } catch (thrown) {
      attempt.end()
      throw thrown
    }
  }

  /** The stream server's own status stays here too: its 401 is about our credentials, not the client's. */
  #explain(thrown: unknown, request: Request): Response {
    const { status, message, headers } = this.#toRejection(thrown, request)
    return new Response(message, { status, headers })
  }

  #toRejection(thrown: unknown, request: Request): Rejection {
    if (thrown instanceof Rejection) return thrown
    if (this.#closed) return closing()
    const error =
      thrown instanceof StreamDBError ? thrown : wrap('server-error', 'The handler failed', thrown)
    if (!request.signal.aborted) this.#setup.report(error)
    if (error.code === 'history-lost' || error.status === 410) {
      const status = request.method === 'POST' ? 503 : 410
      return new Rejection(status, 'The stream was deleted, or its history has expired.')
    }
    return error.code === 'unordered-stream'
      ? new Rejection(503, 'Writes are held, because the stream server does not order them by Stream-Seq.')
      : new Rejection(502, 'The server could not use the stream. Try again.')
  }
}

function requireAccess(access: unknown): void {
  const { stream, user } = isObject(access) ? access : {}
  requireStreamUrl(stream, 'Its result')
  requireOption(typeof user === 'string' && user, 'Its result needs user, a string that is not empty.')
}
