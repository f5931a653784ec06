import type { Mark } from '../protocol/delta'
import { START } from '../protocol/events'
import type { Batch } from '../protocol/events'
import { Attempt, backoff, ignore, Nap } from '../support/async'
import type { BackoffPolicy } from '../support/async'
import type { Report, StreamDBError } from '../support/errors'
import { eventFor } from './connection'
import type { ConnectionEvent, Link } from './connection'
import { countLiveRead } from './crowding'
import type { Demands } from './demands'
import { follow } from './follow'
import type { LiveMode } from './live-mode'
import { createStream, readBatch } from './requests'
import type { Wire } from './requests'
import { badResponse, retryAfterOf } from './response'

/** Where the reader puts what it reads. */
export interface Sink {
  readonly mark: Mark
  readonly rebuilding: boolean
  accept(batch: Batch, source: 'catch-up' | 'live' | 'snapshot'): Promise<void>
  whenCommitted(run: () => void): void
  rebuild(skipsHistory: boolean): void
  rewind(): void
  markGone(): Promise<void>
}

export type LoadSnapshot = (context: {
  signal: AbortSignal
}) => Promise<{ events: readonly unknown[]; offset: string }>

export interface ReaderParts {
  wire: Wire
  sink: Sink
  demands: Demands
  /** Absent with `live: false`. */
  mode: LiveMode | undefined
  create: boolean | undefined
  loadSnapshot: LoadSnapshot | undefined
  backoff: BackoffPolicy | undefined
  reauthorize(error: StreamDBError, signal: AbortSignal): Promise<void>
  report: Report
  onEvent(event: ConnectionEvent, error?: StreamDBError): void
  onDetail(detail: Partial<Link>): void
}

/** The first 410 may be a server shutting down. */
const REFUSALS_BEFORE_REBUILD = 3
const OFFSET_REFUSALS = [400, 410, 416]
const SLOW_RETRY = { initialDelay: 1000, maxDelay: 30_000 }
/** A connection that lasted this long starts its backoff afresh. */
const STABLE_MS = 5000
/** What a download gets to show that it survived a sleep or a change of network. */
const REVIVAL_MS = 3000
const PROGRESS_MS = 100

/** Offsets are opaque, but every known server counts up, with or without padding. */
const isBefore = (a: string, b: string): boolean => a.length < b.length || (a.length === b.length && a < b)

/** The read loop: catch up, follow, and recover. It runs until its signal is aborted. */
export class Reader {
  readonly #parts: ReaderParts
  readonly #signal: AbortSignal
  readonly #nap: Nap
  #phase: 'catch-up' | 'live' | 'backoff' = 'live'
  #attempt: Attempt | undefined
  #behind = true
  #cursor: string | undefined
  /** The latest tickets when the last catch-up, and the last rebuild, began. */
  #ticket = 0
  #rebuiltTicket = 0
  #failures = 0
  #briefRequests = 0
  #offsetRefusals = 0
  #startIsGone = false
  #snapshotDue = false
  #caughtUpAt = Infinity
  #progress = { events: 0, bytes: 0 }
  #progressAt = 0

  constructor(parts: ReaderParts, signal: AbortSignal) {
    this.#parts = parts
    this.#signal = signal
    this.#nap = new Nap(parts.wire.host)
  }

  /** Leaves a live wait in order to catch up. Only an `urgent` call cuts a backoff short. */
  check(urgent: boolean): void {
    this.#behind = true
    if (this.#phase === 'live') this.#attempt?.end()
    if (urgent || this.#phase === 'live') this.#nap.wake()
  }

  /** The socket may have died without a word. */
  revive(): void {
    const { idleMs } = this.#parts.wire.timeouts
    if (this.#phase === 'catch-up') this.#attempt?.allow(Math.min(idleMs, REVIVAL_MS))
    else if (this.#parts.mode || this.#behind) this.check(true)
  }

  async run(): Promise<void> {
    const { wire, mode, report } = this.#parts
    const uncount = mode && wire.host.baseUrl ? countLiveRead(wire.endpoint.url, report) : ignore
    while (!this.#signal.aborted) {
      const attempt = (this.#attempt = new Attempt(wire.host, this.#signal))
      try {
        await this.#step(attempt)
      } catch (thrown) {
        const error = wire.endpoint.explain(thrown)
        const interrupted = this.#phase === 'live' && attempt.signal.aborted
        attempt.end()
        if (!interrupted && !this.#signal.aborted) await this.#recover(error)
      }
      attempt.end()
    }
    uncount()
  }

  async #step(attempt: Attempt): Promise<void> {
    const { sink, demands, mode } = this.#parts
    if (!sink.rebuilding) {
      const wanted = demands.has('resync') && demands.latest > this.#rebuiltTicket
      const replaced = sink.mark.gone && !this.#startIsGone
      if (wanted || replaced || (!sink.mark.position && !sink.mark.complete && this.#parts.loadSnapshot)) {
        this.#rebuild(false)
      }
    }
    const { closed } = sink.mark
    if (this.#behind && !closed) return this.#catchUp(attempt)
    this.#phase = 'live'
    this.#behind = false
    if (mode && !closed) return this.#follow(attempt, mode)
    const asleep = this.#nap.take(this.#signal)
    if (closed) this.#caughtUp(demands.latest)
    return asleep
  }

  async #catchUp(attempt: Attempt): Promise<void> {
    const { wire, sink, demands, loadSnapshot } = this.#parts
    this.#phase = 'catch-up'
    this.#ticket = demands.latest
    const ticket = this.#ticket
    if (loadSnapshot && sink.rebuilding && this.#snapshotDue) return this.#loadSnapshot(attempt, loadSnapshot)
    const before = this.#progress
    const batch = await readBatch(wire, attempt, { offset: sink.mark.offset }, (events, bytes) =>
      this.#showProgress({ events: before.events + events, bytes: before.bytes + bytes }),
    )
    attempt.end()
    this.#offsetRefusals = 0
    if (!(await this.#accept(batch, 'catch-up')) || !(batch.upToDate || batch.streamClosed)) return
    if (batch.messages.length || before.events) this.#showProgress(this.#progress, true)
    this.#progress = { events: 0, bytes: 0 }
    this.#caughtUpAt = wire.host.now()
    this.#behind = demands.latest > ticket && demands.has('check', 'sync', 'resync')
    this.#caughtUp(ticket)
  }

  async #loadSnapshot(attempt: Attempt, load: LoadSnapshot): Promise<void> {
    const { wire, sink } = this.#parts
    const { signal } = attempt.allow(wire.timeouts.idleMs)
    const ask = async (): Promise<Batch> => {
      const { events, offset } = await load({ signal })
      if (!Array.isArray(events) || typeof offset !== 'string' || !offset) {
        throw new Error('it must resolve to { events, offset }')
      }
      return { messages: events, offset, upToDate: false, streamClosed: false }
    }
    const batch = await attempt.wait(
      ask().catch((thrown) =>
        Promise.reject(wire.endpoint.wrap('callback-failed', 'loadSnapshot failed', thrown)),
      ),
    )
    sink.rebuild(true)
    this.#snapshotDue = false
    await sink.accept(batch, 'snapshot')
  }

  async #follow(attempt: Attempt, mode: LiveMode): Promise<void> {
    const { wire, sink, onEvent, onDetail } = this.#parts
    const from = { offset: sink.mark.offset, cursor: this.#cursor }
    onDetail({ transport: mode.shown })
    const next = await follow(wire, attempt, mode, from, async (batch) => {
      const accepted = await this.#accept(batch, 'live')
      if (!accepted || batch.streamClosed) attempt.end()
      else onDetail({ transport: mode.shown })
    })
    attempt.end()
    this.#briefRequests = next === 'later' ? this.#briefRequests + 1 : 0
    if (next === 'doubt') onEvent('doubt')
    if (next === 'doubt' || next === 'check') this.#behind = true
    if (next === 'later' && !this.#behind && !sink.mark.closed) {
      await this.#nap.take(this.#signal, backoff(wire.host, this.#briefRequests, { maxDelay: 1000 }))
    }
  }

  /** Returns false if the batch shows that the stream was replaced. */
  async #accept(batch: Batch, source: 'catch-up' | 'live'): Promise<boolean> {
    const { sink } = this.#parts
    const { offset } = sink.mark
    const isEmpty = !batch.messages.length
    if (!isEmpty && batch.offset === offset) throw badResponse('has messages, but its offset did not advance')
    if (isEmpty && offset !== START && !sink.rebuilding && isBefore(batch.offset, offset)) {
      this.#rebuild(false)
      return false
    }
    if (!isEmpty) this.#failures = 0
    this.#cursor = batch.cursor ?? this.#cursor
    await sink.accept(batch, source)
    return !this.#signal.aborted
  }

  #caughtUp(ticket: number): void {
    const { sink, demands, mode, onEvent, onDetail } = this.#parts
    const rebuiltTicket = this.#rebuiltTicket
    const { closed } = sink.mark
    const failures = this.#failures
    sink.whenCommitted(() => {
      if (this.#failures > failures) return
      if (mode && !closed) onDetail({ transport: mode.shown })
      onEvent(closed ? 'end' : mode ? 'caught-up' : 'rest')
      demands.serve(ticket, rebuiltTicket)
    })
  }

  #rebuild(skipsHistory: boolean): void {
    const { sink, demands, onEvent } = this.#parts
    sink.rebuild(skipsHistory)
    this.#rebuiltTicket = demands.latest
    this.#behind = this.#snapshotDue = true
    this.#cursor = undefined
    this.#progress = { events: 0, bytes: 0 }
    onEvent('doubt')
  }

  #showProgress(progress: Link['progress'], final = false): void {
    const now = this.#parts.wire.host.now()
    this.#progress = progress
    if (!final && (!progress.events || now - this.#progressAt < PROGRESS_MS)) return
    this.#progressAt = now
    this.#parts.onDetail({ progress })
  }

  async #recover(error: StreamDBError): Promise<void> {
    const { wire, sink, demands, mode, report, onEvent, reauthorize } = this.#parts
    const wasCatchingUp = this.#phase === 'catch-up'
    const ticket = wasCatchingUp ? this.#ticket : 0
    this.#phase = 'backoff'
    this.#behind = true
    if (wasCatchingUp) mode?.forgive()
    if (wire.host.now() - this.#caughtUpAt > STABLE_MS) this.#failures = 0
    this.#caughtUpAt = Infinity
    this.#failures++

    if (error.status === 404) {
      if (sink.rebuilding) this.#rebuiltTicket = 0
      await sink.markGone()
      const failure = this.#parts.create ? await this.#create() : error
      if (!failure && this.#failures === 1) return
      error = failure ?? error
    }
    const lost = OFFSET_REFUSALS.includes(error.status ?? 0) && wasCatchingUp && this.#offsetRefused()
    if (this.#signal.aborted) return
    onEvent(eventFor(error), error)
    // A 410 that a retry or a rebuild may cure is in the status only.
    if (error.status !== 410 || lost) report(error)
    if (error.code === 'unauthorized' || error.code === 'not-found') demands.refuse(ticket, error)
    if (error.code === 'unauthorized') await reauthorize(error, this.#signal)

    const slow = lost || error.status === 404 || error.code === 'too-large'
    const wait = backoff(wire.host, this.#failures, { ...(slow && SLOW_RETRY), ...this.#parts.backoff })
    const askedSince = demands.latest > ticket && demands.has('sync', 'resync')
    if (!askedSince) await this.#nap.take(this.#signal, Math.max(wait, retryAfterOf(error)))
  }

  /** Returns true if there is nowhere left to read from. */
  #offsetRefused(): boolean {
    const { sink } = this.#parts
    if (++this.#offsetRefusals < REFUSALS_BEFORE_REBUILD) return false
    if (!sink.rebuilding && sink.mark.offset !== START) {
      this.#rebuild(true)
      return this.#startIsGone
    }
    // Back to the stored offset, in case the server comes to know it again.
    sink.rewind()
    this.#rebuiltTicket = 0
    return (this.#startIsGone = true)
  }

  /** Returns the error, if the stream could not be created. */
  async #create(): Promise<StreamDBError | undefined> {
    const { wire } = this.#parts
    try {
      await new Attempt(wire.host, this.#signal).finish((attempt) => createStream(wire, attempt))
      return undefined
    } catch (thrown) {
      return wire.endpoint.explain(thrown)
    }
  }
}
