import { START } from '../protocol/events'
import type { Batch } from '../protocol/events'
import { isBefore } from '../protocol/offsets'
import { LiveRead } from './live-read'
import { Pages } from './pages'
import type { Interrupt } from './reader-state'
import type { ReaderSetup } from './reader-types'
import { Rebuilds } from './rebuilds'
import type { RebuildReason } from './rebuilds'
import { Recovery } from './recovery'
import { badResponse } from './response'
import { StreamCheck } from './stream-check'
import { Turns } from './turns'

/** That of a reader which follows the stream. No other comes to the states that need it. */
export type LiveContext = ReadContext & { live: LiveRead; turns: Turns }

/** What the states of one reader share. */
export class ReadContext {
  readonly setup: ReaderSetup
  /** Aborted when the reader stops. */
  readonly signal: AbortSignal
  readonly interrupt: (by: Interrupt) => void
  readonly pages: Pages
  /** Both are unset with `live: false`. */
  readonly live: LiveRead | undefined
  readonly turns: Turns | undefined
  /** The server's latest, which keeps a CDN from serving one answer for ever. */
  cursor: string | undefined
  readonly check: StreamCheck
  readonly rebuilds: Rebuilds
  readonly recovery: Recovery
  /** The latest ticket when the last catch-up began. */
  ticket = 0

  constructor(setup: ReaderSetup, signal: AbortSignal, interrupt: (by: Interrupt) => void) {
    const { sink, requests, display, options } = setup
    const remote = { ...setup.remote, form: sink.form }
    this.setup = setup
    this.signal = signal
    this.interrupt = interrupt
    this.pages = new Pages(remote, sink, display)
    this.check = new StreamCheck(remote)
    this.rebuilds = new Rebuilds(remote.host, sink, requests, !!options.snapshot)
    this.recovery = new Recovery(remote.host, options.backoff)
    if (!options.live) return
    this.turns = new Turns(remote, () => interrupt('budget'))
    this.live = new LiveRead(remote, options.live, this.turns)
  }

  /** Takes note of an answer. If it shows that the stream was replaced, a rebuild begins, and it returns false. */
  admit(batch: Batch): boolean {
    const { sink } = this.setup
    const { offset, complete } = sink.mark
    const isEmpty = !batch.messages.length
    if (!isEmpty && batch.offset === offset) throw badResponse('has messages, but its offset did not advance')
    if (isEmpty && offset !== START && offset !== 'now' && isBefore(batch.offset, offset)) {
      this.rebuild('replaced')
      if (this.recovery.replaced()) return false
      throw badResponse('has an offset that keeps going back: a stale cache, or a snapshot of another stream')
    }
    if (sink.form && !sink.rebuilding) this.recovery.resumed()
    if (batch.offset !== offset) this.check.passed()
    if (!isEmpty && complete) this.turns?.changed()
    this.recovery.answered(!isEmpty && !sink.rebuilding)
    this.cursor = batch.cursor ?? this.cursor
    return true
  }

  rebuild(reason: RebuildReason): void {
    this.rebuilds.begin(reason, this.recovery.historyIsLost)
    this.pages.reset()
    this.cursor = undefined
    // Outdated rows are up to date in every other way, so the status says nothing of their refetch.
    if (reason !== 'outdated') this.setup.display.advance('doubt')
  }

  /** Drops what is not committed, a rebuild included, and goes back to the rows and the offset that we had. */
  rewind(): void {
    this.rebuilds.abandon()
    this.pages.reset()
  }

  /** Asks the host's budget for a live read, and shows how the stream is followed as a result. */
  claimLiveRead(): void {
    const { display, options } = this.setup
    if (!options.live) return
    this.turns?.join()
    display.describe({ transport: this.turns?.mayHoldOne === false ? 'turns' : options.live.shown })
  }

  /** A request that came during a catch-up needs another. A `resync` waits for the rebuild in progress. */
  readIfAsked(): void {
    const { requests, sink } = this.setup
    if (requests.outlast(this.ticket, sink.rebuilding ? Infinity : this.rebuilds.ticket))
      this.interrupt('request')
  }
}
