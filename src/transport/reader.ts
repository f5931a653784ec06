import { START } from '../protocol/events'
import type { Batch } from '../protocol/events'
import { ignore } from '../support/async'
import { Attempt } from '../support/attempt'
import type { StreamDBError } from '../support/errors'
import { backoff, Nap } from '../support/waits'
import { eventFor } from './connection'
import { countLiveRead } from './crowding'
import { follow } from './follow'
import type { LiveMode } from './live-mode'
import { ProgressMeter } from './progress'
import type { ReaderParts } from './reader-parts'
import { Recovery } from './recovery'
import { createStream, readBatch, readSnapshot } from './requests'
import { badResponse } from './response'

/** What a download gets to show that it survived a sleep or a change of network. */
const REVIVAL_MS = 3000
/** What a check on a suspect connection gets before the status stops saying `live`. */
const BENEFIT_OF_DOUBT_MS = 1000

const SHORTEST_WAIT_MS = 250

/** Offsets are opaque, but every known server counts up, with or without padding. */
const isBefore = (a: string, b: string): boolean => a.length < b.length || (a.length === b.length && a < b)

/** The read loop: catch up, follow, and recover. It runs until its signal is aborted. */
export class Reader {
  readonly #parts: ReaderParts
  readonly #signal: AbortSignal
  readonly #nap: Nap
  readonly #recovery: Recovery
  readonly #progress: ProgressMeter
  #phase: 'catch-up' | 'live' | 'backoff' = 'live'
  #attempt: Attempt | undefined
  #behind = true
  #suspect = false
  /** An urgent call came after the last catch-up began, so its failure earns no wait. */
  #hurried = false
  #snapshotDue = false
  #cursor: string | undefined
  /** Makes the URLs of a rebuild new, because a CDN may still hold the history that it replaces. */
  #cacheBuster: string | undefined
  /** The latest tickets when the last catch-up, and the last rebuild, began. */
  #ticket = 0
  #rebuiltTicket = 0
  #faults = 0
  #briefRequests = 0

  constructor(parts: ReaderParts, signal: AbortSignal) {
    const { host } = parts.remote
    this.#parts = parts
    this.#signal = signal
    this.#nap = new Nap(host)
    this.#recovery = new Recovery(host, parts.backoff)
    this.#progress = new ProgressMeter(host, (progress) => parts.onDetail({ progress }))
  }

  /** Leaves a live wait in order to catch up. Only an `urgent` call cuts a backoff short. */
  check(urgent: boolean): void {
    this.#behind = true
    this.#hurried ||= urgent
    if (this.#phase === 'live') this.#attempt?.end()
    if (urgent || this.#phase === 'live') this.#nap.wake()
  }

  /** The socket may have died without a word. */
  revive(): void {
    if (this.#phase === 'catch-up') this.#attempt?.allowAtMost(REVIVAL_MS)
    else this.#suspect = true
    if (this.#parts.mode || this.#behind) this.check(true)
  }

  async run(): Promise<void> {
    const { host, endpoint } = this.#parts.remote
    while (!this.#signal.aborted) {
      const attempt = (this.#attempt = new Attempt(host, this.#signal))
      try {
        await this.#step(attempt)
      } catch (thrown) {
        const interrupted = this.#phase === 'live' && attempt.signal.aborted
        attempt.end()
        if (!interrupted && !this.#signal.aborted) await this.#recover(endpoint.explain(thrown))
      }
      attempt.end()
    }
  }

  async #step(attempt: Attempt): Promise<void> {
    const { sink, syncRequests, mode, loadSnapshot } = this.#parts
    if (!sink.rebuilding) {
      const { gone, position, complete } = sink.mark
      const wanted = syncRequests.has('resync') && syncRequests.latest > this.#rebuiltTicket
      if (wanted || (gone && !this.#recovery.startIsGone)) this.#rebuild('replace')
      else if (loadSnapshot && !position && !complete) this.#rebuild('begin')
    }
    const { closed } = sink.mark
    if (this.#behind && !closed) return this.#catchUp(attempt)
    this.#phase = 'live'
    this.#behind = false
    if (mode && !closed) return this.#follow(attempt, mode)
    const asleep = this.#nap.take(this.#signal)
    if (closed) this.#caughtUp(syncRequests.latest, true)()
    return asleep
  }

  async #catchUp(attempt: Attempt): Promise<void> {
    const { remote, sink, syncRequests, loadSnapshot, onEvent } = this.#parts
    this.#phase = 'catch-up'
    this.#hurried = false
    const ticket = (this.#ticket = syncRequests.latest)
    if (loadSnapshot && sink.rebuilding && this.#snapshotDue) {
      const snapshot = await readSnapshot(remote, attempt, loadSnapshot)
      sink.rebuild(true)
      this.#snapshotDue = false
      return sink.accept(snapshot, 'snapshot')
    }
    const patience = Math.min(BENEFIT_OF_DOUBT_MS, remote.timeouts.idleMs / 2)
    const trust = this.#suspect ? remote.host.after(patience, () => onEvent('doubt')) : ignore
    this.#suspect = false
    const fresh = this.#parts.mustBeFresh() ? String(remote.host.now()) : undefined
    const query = {
      offset: sink.mark.offset,
      cursor: fresh ?? (sink.rebuilding ? this.#cacheBuster : undefined),
    }
    const batch = await readBatch(remote, attempt, query, this.#progress).finally(() => {
      trust()
      this.#progress.stop()
    })
    attempt.end()
    if (!this.#admit(batch)) return
    const isLast = batch.upToDate || batch.streamClosed
    this.#progress.pageRead(isLast)
    if (!isLast) return sink.accept(batch, 'catch-up')
    this.#recovery.caughtUp()
    this.#hurried = false
    this.#behind = syncRequests.latest > ticket && syncRequests.has('check', 'sync', 'resync')
    return sink.accept(batch, 'catch-up', this.#caughtUp(ticket, batch.streamClosed))
  }

  async #follow(attempt: Attempt, mode: LiveMode): Promise<void> {
    const { remote, sink, report, onDetail } = this.#parts
    const from = { offset: sink.mark.offset, cursor: this.#cursor }
    const uncount = remote.host.baseUrl ? countLiveRead(remote.endpoint.url, report) : ignore
    onDetail({ transport: mode.shown })
    const next = await follow(remote, attempt, mode, from, async (batch) => {
      if (!this.#admit(batch)) return attempt.end()
      await sink.accept(batch, 'live')
      if (batch.streamClosed) attempt.end()
      else if (!this.#signal.aborted) onDetail({ transport: mode.shown })
    }).finally(uncount)
    attempt.end()
    if (next === 'check') this.#behind = this.#suspect = true
    this.#briefRequests = next === 'later' ? this.#briefRequests + 1 : 0
    if (this.#briefRequests > 1 && !this.#behind && !sink.mark.closed) {
      await this.#nap.take(this.#signal, backoff(remote.host, this.#briefRequests - 1, { maxDelay: 1000 }))
    }
  }

  /** Returns false if the batch shows that the stream was replaced. */
  #admit(batch: Batch): boolean {
    const { sink } = this.#parts
    const { offset, gone } = sink.mark
    const isEmpty = !batch.messages.length
    if (!isEmpty && batch.offset === offset) throw badResponse('has messages, but its offset did not advance')
    if (isEmpty && offset !== START && offset !== 'now' && isBefore(batch.offset, offset)) {
      this.#rebuild('replace')
      if (this.#recovery.replaced()) return false
      throw badResponse('has an offset that keeps going back: a stale cache, or a snapshot of another stream')
    }
    this.#recovery.answered(!isEmpty && !sink.rebuilding)
    this.#recovery.startIsGone &&= gone
    this.#cursor = batch.cursor ?? this.#cursor
    return true
  }

  /** Returns the news of being caught up, to be told when the rows are committed. */
  #caughtUp(ticket: number, closed: boolean): () => void {
    const { syncRequests, mode, onEvent, onDetail } = this.#parts
    const rebuiltTicket = this.#rebuiltTicket
    const faults = this.#faults
    return () => {
      if (this.#faults > faults || this.#signal.aborted) return
      if (mode && !closed) onDetail({ transport: mode.shown })
      onEvent(closed ? 'end' : mode ? 'caught-up' : 'rest')
      syncRequests.serve(ticket, rebuiltTicket)
    }
  }

  /** `begin` with a snapshot, `skip` history that is lost, or `replace` rows that may be another stream's. */
  #rebuild(purpose: 'begin' | 'skip' | 'replace'): void {
    const { remote, sink, syncRequests, onEvent } = this.#parts
    sink.rebuild(purpose === 'skip')
    this.#rebuiltTicket = syncRequests.latest
    this.#behind = this.#snapshotDue = true
    this.#cursor = undefined
    this.#cacheBuster = purpose === 'replace' ? String(remote.host.now()) : undefined
    this.#progress.reset()
    onEvent('doubt')
  }

  async #recover(fault: StreamDBError): Promise<void> {
    const { remote, sink, syncRequests, mode, create, report, onEvent, reauthorize } = this.#parts
    const wasLive = this.#phase === 'live'
    const ticket = wasLive ? 0 : this.#ticket
    this.#phase = 'backoff'
    this.#behind = true
    this.#faults++
    if (!wasLive) mode?.forgive()

    if (fault.status === 404) {
      const isFirst = this.#recovery.missing()
      if (sink.rebuilding) this.#rebuiltTicket = 0
      this.#progress.reset()
      await sink.markGone()
      const failure = create ? await createStream(remote, this.#signal) : fault
      if (!failure && isFirst) return
      fault = failure ?? fault
    }
    if (this.#signal.aborted) return
    const from = wasLive ? 'live' : sink.rebuilding || sink.mark.offset === START ? 'start' : 'offset'
    const { error, move, waitMs } = this.#recovery.judge(fault, from)
    if (move === 'rebuild') this.#rebuild('skip')
    if (move === 'rewind') {
      sink.rewind()
      this.#rebuiltTicket = 0
      syncRequests.refuseResyncs(error)
    }
    onEvent(eventFor(error), error)
    // A 410 that a retry or a rebuild may cure is in the status only.
    if (error.status !== 410 || error.code === 'history-lost') report(error)
    if (error.code === 'unauthorized' || error.code === 'not-found') syncRequests.refuse(ticket, error)
    if (error.code === 'unauthorized') await reauthorize(error, this.#signal)
    if (!this.#hurried) await this.#nap.take(this.#signal, waitMs)
    // An app that calls `sync()` on every error must not make a hot loop.
    else await new Nap(remote.host).take(this.#signal, Math.min(waitMs, SHORTEST_WAIT_MS))
  }
}
