import type { Batch } from '../protocol/events'
import { RESTART } from '../protocol/offsets'
import { ignore, onAbort } from '../support/async'
import { Attempt } from '../support/attempt'
import type { StreamDBError } from '../support/errors'
import { backoff } from '../support/waits'
import type { LiveMode } from './live-mode'
import { explain } from './request'
import { freshCursor, pause, readBatch } from './requests'
import type { ReadQuery, Remote } from './requests'
import { badResponse } from './response'
import { readEvents } from './sse-read'
import type { Turns } from './turns'

/** How one live request ended. */
export type LiveEnd =
  /** A long-poll that brought news. */
  | 'answered'
  /** One that waited until the server's time ran out. */
  | 'timed-out'
  /** An SSE response that carried data, or lasted. */
  | 'closed'
  /** It ended at once, with nothing new. */
  | 'brief'
  /** Only a plain request can tell whether anything is wrong. */
  | 'silent'

type Deliver = (batch: Batch) => Promise<void>

/** A live request that ends sooner than this, with nothing new, did not wait. */
const BRIEF_MS = 1000
/** The same for SSE, counted from its first event, which leaves the round trip out. */
const BRIEF_OPEN_MS = 200
const SSE_REFUSALS = [400, 404, 405, 406, 415, 501]
/** How long SSE may be silent before a poll joins it: usually, and when it has failed before. */
const HEAD_START_MS = { sse: 300, 'long-poll': 50 }
const POLL_GAP_MS = 300

/** Makes live requests, one at a time, and tells the mode how SSE did. */
export class LiveRead {
  /** SSE batches that arrive together are delivered as one. */
  joinsBatches = false
  readonly mode: LiveMode
  readonly #remote: Remote
  readonly #turns: Turns
  #briefRequests = 0

  constructor(remote: Remote, mode: LiveMode, turns: Turns) {
    this.#turns = turns
    this.#remote = remote
    this.mode = mode
  }

  /** Throws the faults that the app should hear of. */
  async follow(attempt: Attempt, from: ReadQuery, deliver: Deliver): Promise<LiveEnd> {
    const { host } = this.#remote
    const query = { ...from, live: this.mode.choose() }
    const request = new Attempt(host, attempt.signal)
    const read =
      query.live === 'sse' ? this.#race(request, query, deliver) : this.#poll(request, query, deliver)
    const end = await read.finally(() => request.end())
    this.#briefRequests = end === 'brief' ? this.#briefRequests + 1 : 0
    if (this.#briefRequests > 1) {
      await pause(host, attempt.signal, backoff(host, this.#briefRequests - 1, { maxDelay: 1000 }))
    }
    return end
  }

  async #poll(attempt: Attempt, query: ReadQuery, deliver: Deliver): Promise<LiveEnd> {
    const briefUntil = this.#remote.host.elapsed() + BRIEF_MS
    try {
      const batch = await readBatch(this.#remote, attempt, query)
      await deliver(batch)
      if (batch.messages.length) return 'answered'
      return this.#remote.host.elapsed() < briefUntil ? 'brief' : 'timed-out'
    } catch (thrown) {
      if ((thrown as StreamDBError).code === 'timeout') return 'silent'
      throw thrown
    }
  }

  /**
   * A proxy that buffers or compresses SSE lets nothing through, and no error says so. So an SSE response
   * that begins with silence is raced by a poll from the same offset. If SSE gives a batch first, it
   * works, and the poll is dropped. If the poll has news first, that is delivered and SSE is dropped.
   * Only the winner ever delivers, and trying SSE holds no row back for longer than its head start.
   */
  async #race(attempt: Attempt, query: ReadQuery, deliver: Deliver): Promise<LiveEnd> {
    if (this.mode.trusted) return this.#listen(attempt, query, deliver, ignore)
    const { host } = this.#remote
    const poll = new Attempt(host, attempt.signal)
    let news: Batch | undefined
    // A large first batch keeps its head start for as long as its bytes keep coming.
    const headStart = new Attempt(host, poll.signal).allow(HEAD_START_MS[this.mode.shown])
    const onData = (): void => void headStart.allow(HEAD_START_MS.sse)
    onAbort(headStart.signal, () => {
      if (poll.signal.aborted) return
      this.#awaitNews(poll, query).then((batch) => {
        if (poll.signal.aborted) return
        news = batch
        attempt.end()
      }, ignore)
    })
    const dropPoll = (): void => poll.end()
    try {
      return await this.#listen(attempt, query, (batch) => (dropPoll(), deliver(batch)), onData)
    } catch (thrown) {
      if (!news) throw thrown
      this.mode.fallBack()
      await deliver(news)
      return 'answered'
    } finally {
      dropPoll()
    }
  }

  /** With no connection to spare, it asks again and again, where it would otherwise hold a long-poll. */
  async #awaitNews(attempt: Attempt, query: ReadQuery): Promise<Batch> {
    const { host } = this.#remote
    for (;;) {
      const { offset } = query
      const next = this.#turns.mayHoldTwo
        ? { ...query, live: 'long-poll' as const }
        : { offset, cursor: freshCursor(host) }
      const batch = await readBatch(this.#remote, attempt, next)
      if (batch.offset !== offset || batch.streamClosed) return batch
      await pause(host, attempt.signal, POLL_GAP_MS)
    }
  }

  async #listen(attempt: Attempt, query: ReadQuery, deliver: Deliver, onData: () => void): Promise<LiveEnd> {
    const { mode } = this
    const { host, endpoint } = this.#remote
    const { trusted } = mode
    let briefUntil = host.elapsed() + BRIEF_MS
    let opened = false
    let { offset } = query
    let skipsAhead = false
    const take: Deliver = (batch) => {
      // A data event may have been lost to damage. A catch-up reads that stretch again.
      skipsAhead = !batch.messages.length && batch.offset !== offset && batch.offset !== RESTART
      if (skipsAhead) throw badResponse('skips ahead')
      offset = batch.offset
      if (!opened) {
        opened = true
        this.#turns.setStreaming(true)
        briefUntil = host.elapsed() + BRIEF_OPEN_MS
        mode.opened(!batch.messages.length)
      }
      if (batch.messages.length) briefUntil = 0
      return deliver(batch)
    }
    let error: StreamDBError | undefined
    try {
      await readEvents(this.#remote, attempt, query, { trusted, joins: this.joinsBatches, take, onData })
    } catch (thrown) {
      error = explain(endpoint, thrown)
      if (attempt.signal.aborted && error.code !== 'timeout') throw error
    } finally {
      this.#turns.setStreaming(false)
    }

    const lasted = host.elapsed() >= briefUntil
    const { code, status = 0 } = error ?? {}
    if (code === 'timeout') {
      if (opened) mode.worked()
      if (opened || trusted) mode.distrust()
      else mode.fallBack()
      return 'silent'
    }
    // A 404 or a network error may be meant for every request, which a plain one will show.
    const refused = SSE_REFUSALS.includes(status)
    if (refused && status !== 404) mode.fallBack()
    else if (lasted && (error ? opened && code === 'network' : opened || trusted)) mode.worked()
    else mode.strike(opened && (!error || code === 'network'))
    if (!error) return lasted ? 'closed' : 'brief'
    if (skipsAhead || code === 'too-large' || refused || !(opened || status)) return 'silent'
    throw error
  }
}
