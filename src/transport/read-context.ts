import { START } from '../protocol/events'
import type { Batch } from '../protocol/events'
import { isBefore } from '../protocol/offsets'
import type { Imported } from '../support/imports'
import type { LiveMode } from './live-mode'
import type { LiveRead } from './live-read'
import { Pages } from './pages'
import type { Interrupt } from './reader-state'
import type { ReaderSetup } from './reader-types'
import { Rebuilds } from './rebuilds'
import type { RebuildReason } from './rebuilds'
import { Recovery } from './recovery'
import type { Remote } from './requests'
import { badResponse } from './response'
import { StreamCheck } from './stream-check'
import type { Turns } from './turns'

export interface LiveParts {
  LiveMode: typeof LiveMode
  LiveRead: typeof LiveRead
  Turns: typeof Turns
}

/** What the states of one reader share. */
export class ReadContext {
  readonly setup: ReaderSetup
  /** Aborted when the reader stops. */
  readonly signal: AbortSignal
  readonly interrupt: (by: Interrupt) => void
  readonly pages: Pages
  readonly code: Imported<LiveParts>
  /** Both are unset with `live: false`, and until their code has come. */
  live: LiveRead | undefined
  turns: Turns | undefined
  /** The server's latest, which keeps a CDN from serving one answer for ever. */
  cursor: string | undefined
  readonly check: StreamCheck
  readonly rebuilds: Rebuilds
  readonly recovery: Recovery
  /** The latest ticket when the last catch-up began. */
  ticket = 0
  readonly #remote: Remote

  constructor(
    setup: ReaderSetup,
    code: Imported<LiveParts>,
    signal: AbortSignal,
    interrupt: (by: Interrupt) => void,
  ) {
    const { sink, requests, display, options } = setup
    const remote = (this.#remote = { ...setup.remote, form: sink.form })
    this.code = code
    this.setup = setup
    this.signal = signal
    this.interrupt = interrupt
    this.pages = new Pages(remote, sink, display)
    this.check = new StreamCheck(remote)
    this.rebuilds = new Rebuilds(remote.host, sink, requests, !!options.snapshot)
    this.recovery = new Recovery(remote.host, options.backoff)
    this.prepareLiveRead()
  }

  /** Makes the parts of a live read, if their code has come. */
  prepareLiveRead(): void {
    const [{ live }, parts] = [this.setup.options, this.code.module]
    if (!live || !parts || this.live) return
    this.turns = new parts.Turns(this.#remote, () => this.interrupt('budget'))
    live.mode ??= new parts.LiveMode(this.#remote.host, live.sse)
    this.live = new parts.LiveRead(this.#remote, live.mode, this.turns)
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
    const { sse, mode } = options.live
    const transport = mode?.shown ?? (sse === 'never' ? 'long-poll' : 'sse')
    this.turns?.join()
    display.describe({ transport: this.turns?.mayHoldOne === false ? 'turns' : transport })
  }

  /** A request that came during a catch-up needs another. A `resync` waits for the rebuild in progress. */
  readIfAsked(): void {
    const { requests, sink } = this.setup
    if (requests.outlast(this.ticket, sink.rebuilding ? Infinity : this.rebuilds.ticket))
      this.interrupt('request')
  }
}
