import type { Batch } from '../../protocol/events'
import { ignore } from '../../support/async'
import { Attempt } from '../../support/attempt'
import { DEFAULT_TIMEOUTS } from '../../support/timeouts'
import { Endpoint } from '../../transport/endpoint'
import { request } from '../../transport/request'
import { createStream, freshCursor, readBatch } from '../../transport/requests'
import type { Remote } from '../../transport/requests'
import { httpError, isTrue, notProtocol, readBody } from '../../transport/response'
import { isPastTail } from '../../transport/tail-check'
import { Rejection } from '../rejection'
import type { Setup } from '../setup'
import type { AppendOutcome } from '../stream-log'

const PIECE_LENGTH = 1024 * 1024

/** `Stream-Seq` is compared as text. */
const toSeq = (count: number): string => String(count).padStart(16, '0')

/** One stream on the stream server, reached with the handler's own credentials. */
export class Upstream {
  readonly remote: Remote
  readonly #signal: AbortSignal

  constructor(url: string, { host, limits, upstream }: Setup, signal: AbortSignal) {
    const endpoint = new Endpoint({ url, headers: upstream?.headers, fetch: upstream?.fetch }, undefined)
    const timeouts = { ...DEFAULT_TIMEOUTS, idleMs: limits.waitMs, sendMs: limits.waitMs }
    this.remote = { host, endpoint, timeouts }
    this.#signal = signal
  }

  /** One page, under a cursor that no cache has seen. `takeEarly` is given a long one's messages as they arrive. */
  read(offset: string, takeEarly?: (messages: unknown[]) => Promise<void>): Promise<Batch> {
    const { host } = this.remote
    const cursor = freshCursor(host)
    return new Attempt(host, this.#signal).finish((attempt) =>
      readBatch(this.remote, attempt, { offset, cursor }, (parser) =>
        parser.heldLength > PIECE_LENGTH ? takeEarly?.(parser.drain()) : undefined,
      ),
    )
  }

  /** Resolves when the stream has moved past `offset`, or the poll runs out. Gives the offset that it then names. */
  awaitNews(offset: string, signal: AbortSignal): Promise<string | undefined> {
    const { host, endpoint, timeouts } = this.remote
    const query = { offset, live: 'long-poll', cursor: freshCursor(host) }
    return new Attempt(host, signal).allow(timeouts.idleMs).finish(async (attempt) => {
      const response = await request(endpoint, attempt, { query })
      await readBody(response, attempt, ignore)
      return (response.ok && response.headers.get('stream-next-offset')) || undefined
    })
  }

  endsBefore(offset: string): Promise<boolean> {
    return isPastTail(this.remote, offset, this.#signal)
  }

  async create(): Promise<void> {
    const failure = await createStream(this.remote, this.#signal)
    if (failure) throw failure
  }

  /**
   * Appends, unless the stream has had an append with this count. Throws if the outcome is unknown.
   * It names no producer, because a server may keep a `Stream-Seq` for each one.
   */
  append(count: number, body: string): Promise<AppendOutcome> {
    const { host, endpoint, timeouts } = this.remote
    const headers = { 'content-type': 'application/json', 'stream-seq': toSeq(count) }
    return new Attempt(host, this.#signal).allow(timeouts.sendMs).finish(async (attempt) => {
      const response = await request(endpoint, attempt, { method: 'POST', headers, body })
      // Reading the body to its end lets the connection be used again.
      await readBody(response, attempt, ignore).catch(ignore)
      if (response.ok) {
        const offset = response.headers.get('stream-next-offset')
        // A 301 or 302 turns the POST into a GET, which is told by its answer being up to date.
        const wasRead = response.redirected && isTrue(response, 'stream-up-to-date')
        if (!offset || wasRead) throw notProtocol(response, 'Stream-Next-Offset')
        return { kind: 'appended', offset }
      }
      if (isTrue(response, 'stream-closed')) {
        throw new Rejection(409, 'The stream is closed.', { 'stream-closed': 'true' })
      }
      if (response.status === 409) return { kind: 'conflict' }
      if (response.status === 413) return { kind: 'too-large' }
      throw httpError(response, endpoint.identity, host.now())
    })
  }
}
