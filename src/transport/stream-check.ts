import type { Mark } from '../protocol/delta'
import { START } from '../protocol/events'
import type { Batch, Sample } from '../protocol/events'
import { keepsAllHistory } from '../protocol/offsets'
import { matcherFor, SAMPLE_LENGTH, sampleOf } from '../protocol/sample'
import { ignore } from '../support/async'
import { Attempt } from '../support/attempt'
import { fingerprint } from '../support/fingerprint'
import { fnv1a } from '../support/fnv1a'
import { refusesOffset } from './recovery'
import { explain } from './request'
import { freshCursor, readBatch } from './requests'
import type { Remote } from './requests'
import { isPastTail } from './tail-check'

/** A shorter answer is read to its end, since dropping it would cost an HTTP/1.1 connection. */
const WORTH_DROPPING_BYTES = 2 * SAMPLE_LENGTH
/** The first rows may be waiting for a sample of the stream's start. */
const SAMPLING_MS = 2000

/** The leading zero tells these reads from a catch-up in a server's log. */
const checkCursor = (number: number | string): string => `0${number}`

/** `refused`: it may be ours after all, on a server that has dropped its start. */
export type Finding = 'replaced' | 'refused'

/**
 * Finds out whether the URL still leads to the stream that the rows are of. The stream may have been deleted and made
 * again, or a query may now pick another, and a server reads on from our offset in either.
 *
 * So after any break in the reading, news counts only once the mark's sample has been read again and found the same.
 * That read begins after the news has come, so the stream that it finds is the one that the news was of. A reconnect that
 * brings no news is checked too, since the other stream may have the same length, or be shorter on a server that echoes
 * an offset past its tail.
 */
export class StreamCheck {
  /** The reading has not broken off since the stream was last known to be ours, so news needs no check. */
  isUnbroken = false
  readonly #remote: Remote
  #checkedAt = -Infinity
  #sampledLineage: number | undefined

  constructor(remote: Remote) {
    this.#remote = remote
  }

  reconnected(): void {
    this.isUnbroken = false
    this.#checkedAt = -Infinity
  }

  passed(): void {
    this.isUnbroken = true
    this.#checkedAt = this.#remote.host.elapsed()
  }

  /** Whether a lack of news needs a check: there has been a reconnect since the last one, or that is `maxAgeMs` old. */
  isDue(maxAgeMs = Infinity): boolean {
    return this.#remote.host.elapsed() - this.#checkedAt >= maxAgeMs
  }

  /** `news` is what the server has just given after the mark's offset, if it gave anything. Throws if a read fails. */
  async findsOther(
    { offset, sample, request, syncedAt }: Mark,
    news: Batch | undefined,
    signal: AbortSignal,
  ): Promise<Finding | undefined> {
    // They are the `initialSnapshot` of a page that never reached its stream, so nothing ties them to this request.
    const isOthers = request && request !== this.#remote.endpoint.requestHash
    if (isOthers && !sample && !syncedAt && keepsAllHistory(offset)) return 'replaced'
    const matches = sample && (await this.#matches(sample, offset, news, signal))
    if (sample && matches === false) return sample.length || keepsAllHistory(offset) ? 'replaced' : 'refused'
    const reachesOffset = news ?? (matches && sample.hashed === sample.length)
    if (!reachesOffset && (await isPastTail(this.#remote, offset, signal))) return 'replaced'
    if (!signal.aborted) this.passed()
    return undefined
  }

  /** Tries once for each lineage. It gives nothing where the start has expired, or the server keeps it from readers. */
  async sampleStart({ lineage }: Mark, signal: AbortSignal): Promise<Sample | undefined> {
    if (this.#sampledLineage === lineage) return undefined
    this.#sampledLineage = lineage
    const { host } = this.#remote
    const deadline = new Attempt(host, signal).allow(SAMPLING_MS)
    const attempt = new Attempt(host, deadline.signal)
    const query = { offset: START, cursor: checkCursor(freshCursor(host)) }
    const messages: unknown[] = []
    await readBatch(this.#remote, attempt, query, (parser, bytes) => {
      for (const message of parser.drain()) messages.push(message)
      if (messages.length && bytes > WORTH_DROPPING_BYTES) attempt.end()
    }).catch(ignore)
    attempt.end()
    deadline.end()
    return messages.length ? sampleOf(START, messages) : undefined
  }

  /** Undefined if the server no longer has the sample's offset. */
  async #matches(
    sample: Sample,
    offset: string,
    news: Batch | undefined,
    signal: AbortSignal,
  ): Promise<boolean | undefined> {
    const { host, endpoint } = this.#remote
    // No cache has an answer from before this news, and all clients that got the news can share one.
    const number = news ? fnv1a(news.offset + fingerprint(news.messages[0])) >>> 0 : freshCursor(host)
    const cursor = checkCursor(number)
    const match = matcherFor(sample, offset, news?.messages[0])
    const attempt = new Attempt(host, signal)
    let verdict: boolean | undefined
    let isEmpty = true
    try {
      for (let from = sample.from; ;) {
        const page = await readBatch(this.#remote, attempt, { offset: from, cursor }, (parser, bytes) => {
          isEmpty &&= !parser.messages.length
          for (const message of parser.drain()) verdict ??= match(message)
          if (verdict !== undefined && bytes > WORTH_DROPPING_BYTES) attempt.end()
        })
        if (verdict !== undefined) return verdict
        // With no message before our offset, all of the history has expired.
        if (page.upToDate || page.streamClosed || page.offset === from)
          return isEmpty && page.offset === offset ? undefined : match()
        from = page.offset
      }
    } catch (thrown) {
      if (verdict !== undefined || refusesOffset(explain(endpoint, thrown))) return verdict
      throw thrown
    } finally {
      attempt.end()
    }
  }
}
