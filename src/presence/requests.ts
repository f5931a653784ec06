import { createParser } from 'eventsource-parser'
import { isObject } from '../protocol/json'
import { Attempt } from '../support/attempt'
import { StreamDBError } from '../support/errors'
import { request } from '../transport/request'
import { pause } from '../transport/requests'
import type { Remote } from '../transport/requests'
import { badResponse, httpError, readBody } from '../transport/response'
import { presenceCall } from './call'
import { GAP_MS, HEARTBEAT_MS } from './format'
import type { News, RequestKind, Statement } from './format'
import { sendLeave } from './leave'

/** A live read greets at once, so one that is silent for this long is held back by a proxy. */
const GREETING_MS = 5000
const SILENCE_MS = 2.5 * HEARTBEAT_MS
const REASON_LENGTH = 200

function parseNews(text: string): News {
  try {
    const news: unknown = JSON.parse(text)
    if (isObject(news)) return news
  } catch {
    // The error below says more than the parser's.
  }
  throw badResponse('to a presence request is not that of a streamdb/server handler')
}

async function readText(response: Response, attempt: Attempt): Promise<string> {
  let text = ''
  await readBody(response, attempt, (piece) => void (text += piece))
  return text
}

/** The presence requests of one tab, which it numbers and spaces out. */
export class Requests {
  readonly #remote: Remote
  readonly #tab: string
  #seq = 0
  #nextAt = -Infinity

  constructor(remote: Remote) {
    this.#remote = remote
    this.#tab = remote.host.id()
  }

  /** Waits until a request may go. Call it before `send` or `follow`, and only then gather what that will say. */
  async takeTurn(signal: AbortSignal): Promise<void> {
    const { host } = this.#remote
    while (!signal.aborted && host.elapsed() < this.#nextAt)
      await pause(host, signal, this.#nextAt - host.elapsed())
    if (!signal.aborted) this.#nextAt = host.elapsed() + GAP_MS
  }

  send(kind: 'tell' | 'poll', body: Pick<Statement, 'rooms' | 'read'>, signal: AbortSignal): Promise<News> {
    return new Attempt(this.#remote.host, signal).allow(HEARTBEAT_MS).finish(async (attempt) => {
      const response = await this.#post(kind, { ...body, seq: ++this.#seq }, attempt)
      const text = await readText(response, attempt)
      return kind === 'tell' && !text ? {} : parseNews(text)
    })
  }

  /** It takes no turn, since the page may be closing. */
  leave(): void {
    sendLeave(this.#remote, { tab: this.#tab, seq: ++this.#seq })
  }

  /** One live read, to its end. `take` is also given the read's `seq`. */
  async follow(
    rooms: Statement['rooms'],
    attempt: Attempt,
    take: (news: News, seq: number) => void,
  ): Promise<void> {
    const seq = ++this.#seq
    const response = await this.#post('live', { rooms, seq }, attempt.allow(GREETING_MS))
    let hasGreeted = false
    const parser = createParser({
      onEvent({ data }) {
        hasGreeted = true
        if (!attempt.signal.aborted) take(parseNews(data), seq)
      },
    })
    await readBody(response, attempt, (text) => {
      parser.feed(text)
      if (hasGreeted) attempt.allow(SILENCE_MS)
    })
  }

  async #post(kind: RequestKind, statement: Omit<Statement, 'tab'>, attempt: Attempt): Promise<Response> {
    const { host, endpoint } = this.#remote
    const response = await request(endpoint, attempt, presenceCall(kind, { tab: this.#tab, ...statement }))
    if (response.ok) return response
    const { status } = response
    const reason = endpoint.redact((await readText(response, attempt)).slice(0, REASON_LENGTH))
    if (status !== 400 && status !== 413) throw httpError(response, endpoint.identity, host.now())
    throw new StreamDBError('refused', `The handler refused this tab's presence. ${reason}`, { status })
  }
}
