import { LEAVE, PRESENCE_PARAM } from '../presence/format'
import { isObject } from '../protocol/json'
import { onAbort } from '../support/async'
import { Attempt } from '../support/attempt'
import { requireOption, StreamDBError, wrap } from '../support/errors'
import { areOtherStreams, AUTHOR_HEADER, IN_LOG, STREAM_HEADER } from '../transport/push-format'
import { retryAfterOf } from '../transport/response'
import { ACCESS_HEADER, NO_ACCESS } from '../transport/user-wire'
import { Admission } from './admission'
import { within } from './deadline'
import { corsHeaders, EXPOSED_HEADERS } from './origins'
import { PresenceRoutes } from './presence/routes'
import { pushTask } from './push-task'
import { readPush } from './read-push'
import { answerRead } from './reads'
import type { Answer } from './reads'
import { Rejection } from './rejection'
import { requireStream } from './setup'
import type { Setup } from './setup'
import type { Streams } from './streams'
import type { Access } from './types'
import { answerAs } from './user-check'

const COMMON_HEADERS = {
  // The URL is the same for all users, and the answer is not.
  'cache-control': 'no-store',
  'x-content-type-options': 'nosniff',
  'access-control-expose-headers': EXPOSED_HEADERS,
}

const closing = (): Rejection => new Rejection(503, 'The server is shutting down.')

const presenceKind = ({ method, url }: Request): string | null =>
  method === 'POST' ? new URL(url).searchParams.get(PRESENCE_PARAM) : null

/** The HTTP side of a handler: who is asking, for what, and what they may be told. */
export class Routes {
  readonly #setup: Setup
  readonly #streams: Streams
  readonly #admission: Admission
  readonly #presence: PresenceRoutes
  /** Each read's request is held too, because Node stops passing on the abort of one that has been collected. */
  readonly #reads = new Map<Attempt, { request: Request; author: string }>()
  /** For each request that has no answer yet: the authors who have been revoked since it was authorised. */
  readonly #unanswered = new Set<Set<string>>()
  readonly #unlisten: (() => void) | undefined
  #closed = false

  constructor(setup: Setup, streams: Streams) {
    this.#setup = setup
    this.#streams = streams
    this.#admission = new Admission(setup)
    this.#presence = new PresenceRoutes(setup, streams)
    this.#unlisten = setup.log?.onRevoke((author) => this.revoke(author))
  }

  /** Never rejects. */
  async answer(request: Request): Promise<Response> {
    const cors = corsHeaders(request, this.#setup.origins)
    // A preflight has no cookie, so `authorize` could only refuse it.
    if (cors && request.method === 'OPTIONS') return new Response(null, { status: 204, headers: cors })
    const { status, headers, body } = await this.#route(request).catch((thrown: unknown) =>
      this.#explain(thrown, request),
    )
    return new Response(body, { status, headers: { ...COMMON_HEADERS, ...headers, ...cors } })
  }

  close(): void {
    this.#closed = true
    this.#presence.close()
    this.#unlisten?.()
    for (const attempt of this.#reads.keys()) attempt.end()
  }

  /** Ends this user's reads. One that has no answer yet is authorised again. */
  revoke(author: string): void {
    for (const revoked of this.#unanswered) revoked.add(author)
    this.#presence.revoke(author)
    for (const [attempt, read] of this.#reads) if (read.author === author) attempt.end()
  }

  async #route(request: Request): Promise<Answer> {
    if (presenceKind(request) === LEAVE) return this.#presence.leave(request)
    const revoked = new Set<string>()
    this.#unanswered.add(revoked)
    try {
      for (; ; revoked.clear()) {
        const access = await this.#authorize(request)
        const author = await this.#setup.host.digest(access.user)
        const stream = await this.digestOf(access.stream)
        if (revoked.has(author)) continue
        try {
          const answer = await this.#serve(request, access, author, () => revoked.has(author))
          return {
            ...answer,
            headers: { ...answer.headers, [AUTHOR_HEADER]: author, [STREAM_HEADER]: stream },
          }
        } catch (thrown) {
          if (!revoked.has(author) || request.method === 'POST') throw thrown
        }
      }
    } finally {
      this.#unanswered.delete(revoked)
    }
  }

  /** The value of `STREAM_HEADER`. */
  async digestOf(stream: string): Promise<string> {
    const { host, log } = this.#setup
    return (log ? IN_LOG : '') + (await host.digest(stream))
  }

  async #serve(request: Request, access: Access, author: string, isRevoked: () => boolean): Promise<Answer> {
    if (this.#closed) throw closing()
    const { method } = request
    if (method !== 'GET' && method !== 'HEAD' && method !== 'POST') {
      throw new Rejection(405, 'A handler takes only reads and pushes.', { allow: 'GET, HEAD, POST' })
    }
    return answerAs(access.user, request, () =>
      method === 'POST'
        ? this.#post(request, access, author, isRevoked)
        : this.#read(request, access, author),
    )
  }

  async #authorize(request: Request): Promise<Access> {
    const { host, limits, authorize, report } = this.#setup
    let access: unknown
    try {
      access = await within(host, limits.waitMs, authorize(request))
      if (access) requireAccess(access, this.#setup)
    } catch (thrown) {
      report(wrap('callback-failed', 'authorize failed', thrown))
      throw new Rejection(500, 'The server could not authorise the request.')
    }
    if (access === false)
      throw new Rejection(403, 'You have no access to this stream.', { [ACCESS_HEADER]: NO_ACCESS })
    if (!access) throw new Rejection(401, 'Sign in first.')
    return access as Access
  }

  #post(request: Request, access: Access, author: string, isRevoked: () => boolean): Promise<Answer> {
    const kind = presenceKind(request)
    return kind
      ? this.#presence.answer(request, kind, access, author)
      : this.#push(request, access, author, isRevoked)
  }

  async #push(request: Request, access: Access, author: string, isRevoked: () => boolean): Promise<Answer> {
    const { stream, user, context, readOnly } = access
    if (readOnly) throw new Rejection(403, 'Your access to this stream is read-only.')
    const push = await readPush(request, this.#setup)
    // The device then catches up, and finds which of its writes were made for the other stream.
    if (areOtherStreams(push.stream, await this.digestOf(stream)))
      throw new Rejection(503, 'This request now leads to another stream.')
    const clearances = await this.#admission.clear(push.writes, access)
    const task = pushTask(push, { user, author, context, isRevoked }, clearances, this.#setup)
    const reply = await this.#streams.use(stream, ({ committer }) => committer.commit(task))
    return { headers: { 'content-type': 'application/json' }, body: JSON.stringify(reply) }
  }

  async #read(request: Request, access: Access, author: string): Promise<Answer> {
    const { stream, release } = this.#streams.hold(access.stream)
    const attempt = new Attempt(this.#setup.host, request.signal)
    this.#reads.set(attempt, { request, author })
    onAbort(attempt.signal, () => {
      this.#reads.delete(attempt)
      attempt.end()
      release()
    })
    try {
      const reader = { user: access.user, author, context: access.context }
      return await answerRead(request, reader, stream.feed, attempt, this.#setup)
    } catch (thrown) {
      attempt.end()
      throw thrown
    }
  }

  #explain(thrown: unknown, request: Request): Answer {
    const { status, message, headers } = this.#toRejection(thrown, request)
    return { status, headers: { 'content-type': 'text/plain; charset=utf-8', ...headers }, body: message }
  }

  /** The stream server's own status stays here too: its 401 is about our credentials, not the client's. */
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
    if (error.code === 'unordered-stream') {
      return new Rejection(
        503,
        'Writes are held, because the stream server does not order them by Stream-Seq.',
      )
    }
    const seconds = Math.ceil(retryAfterOf(error) / 1000)
    const headers = seconds ? { 'retry-after': String(seconds) } : undefined
    if (error.status === 429)
      return new Rejection(429, 'The stream server is busy. Try again later.', headers)
    return new Rejection(502, 'The server could not use the stream. Try again.', headers)
  }
}

function requireAccess(access: unknown, setup: Setup): void {
  const { stream, user } = isObject(access) ? access : {}
  requireStream(stream, 'Its result', setup)
  requireOption(typeof user === 'string' && user, 'Its result needs user, a string that is not empty.')
}
