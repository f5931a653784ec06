import { covers, emptyDelta, ORIGIN, rebuiltMark } from '../protocol/delta'
import type { Delta, Mark } from '../protocol/delta'
import { Unusable } from '../protocol/events'
import type { Batch, ChangeEvent, StateEvent } from '../protocol/events'
import { Fold } from '../protocol/fold'
import { ignore, onAbort } from '../support/async'
import { guarded, StreamDBError, wrap } from '../support/errors'
import type { Report } from '../support/errors'
import { fingerprint } from '../support/fingerprint'
import type { Clock } from '../support/host'
import { pacer } from '../support/waits'
import type { HistoryCheck } from '../transport/reader-types'
import type { Replica } from './replica'
import { Tempo } from './tempo'
import type { View } from './view'

type HookBatch = Omit<Batch, 'messages'> & { items: readonly StateEvent[] }

interface IngestHooks {
  decode?(message: unknown): unknown
  onEvent?(event: ChangeEvent): void
  onBeforeBatch?(batch: HookBatch): void
  onBatch?(batch: HookBatch): void
}

interface IngestParts {
  clock: Clock
  replica: Replica
  view: View
  hooks: IngestHooks
  report: Report
  /** Something in this tab is waiting for this txid, so its batch does not wait for the frame. */
  isAwaited(txid: string): boolean
  /** Keeps the replica still while a task runs. */
  exclusive(task: () => Promise<void>): Promise<void>
  commit(delta: Delta): void
}

/** Turns the batches of one run of the reader into deltas, and decides when each is whole enough to commit. */
export class Ingest {
  readonly #parts: IngestParts
  readonly #signal: AbortSignal
  readonly #tempo: Tempo
  /** How far this reader has come. Another tab may have moved the replica further. */
  #read: Mark = ORIGIN
  #fold: Fold | undefined
  /** `over` is where the rows stood when it began. */
  #rebuild: { skipsHistory: boolean; over: Mark; check?: HistoryCheck } | undefined
  #onCommit: () => void = ignore

  constructor(parts: IngestParts, signal: AbortSignal) {
    this.#parts = parts
    this.#signal = signal
    // The batch that is being folded when a wait ends may open a snapshot.
    const commitIfDue = () => (this.#tempo.isDue ? this.#commit() : undefined)
    this.#tempo = new Tempo(parts.clock, () => void this.#exclusive(commitIfDue))
    this.rewind()
    onAbort(signal, () => this.#tempo.stopWaiting())
  }

  get mark(): Mark {
    return this.#read
  }

  get rebuilding(): boolean {
    return !!this.#rebuild
  }

  /** Another tab has moved the rows past a finished rebuild, which must not take them back. */
  get isBehind(): boolean {
    const { mark } = this.#parts.replica
    return !!this.#rebuild && this.#read.complete && mark.complete && !covers(this.#read, mark)
  }

  /** Whether a long response may be handed over in pieces. */
  get takesPieces(): boolean {
    return false
  }

  /** Takes the next messages of a response that has not ended. If it never does, the reading must start again. */
  async acceptPiece(_messages: unknown[]): Promise<void> {}

  /** Records that outdated rows cannot be fetched again. */
  keepOutdated(): Promise<void> {
    return this.#exclusive(() => {
      const { replica, commit } = this.#parts
      commit(emptyDelta({ ...replica.mark, outdated: undefined }))
      this.rewind()
    })
  }

  /** Drops what is not committed, and goes on from the replica. */
  rewind(): void {
    const { mark } = this.#parts.replica
    this.#reset(mark.lineage ? mark : this.#newLineage())
  }

  /** Starts again from nothing. The old rows stay until the new ones are up to date. */
  rebuild(skipsHistory: boolean, check?: HistoryCheck): void {
    this.#reset(this.#newLineage())
    this.#rebuild = { skipsHistory, check, over: this.#parts.replica.mark }
  }

  /** Records that the stream is missing. */
  markGone(): Promise<void> {
    return this.#exclusive(() => {
      const { replica, commit } = this.#parts
      if (replica.mark.position && !replica.mark.gone) {
        commit(emptyDelta({ ...replica.mark, gone: true }))
      }
      this.rewind()
    })
  }

  /**
   * A `live` batch may wait for the next frame. The events of a `snapshot` need no decoding.
   * `onCommit` runs in the same tick as the commit that holds this batch.
   */
  accept(batch: Batch, source: 'catch-up' | 'live' | 'snapshot', onCommit?: () => void): Promise<void> {
    return this.#exclusive(async () => {
      const { clock, hooks, report, replica } = this.#parts
      const pace = pacer(clock)
      const { messages: raw, ...meta } = batch
      const messages = hooks.decode && source !== 'snapshot' ? await this.#decode(raw, pace) : raw
      this.#rebuild?.check?.(messages, this.#read.position, batch.upToDate || batch.streamClosed)
      const last = messages.length ? { fingerprint: fingerprint(messages.at(-1)) } : undefined
      const hasHooks = hooks.onBeforeBatch ?? hooks.onBatch
      const items = hasHooks ? messages.filter((message) => !(message instanceof Unusable)) : []
      const hookBatch = { ...meta, items: items as StateEvent[] }
      guarded(report, 'onBeforeBatch', () => hooks.onBeforeBatch?.(hookBatch))

      const from = this.#read.position
      const known = this.#read.lineage === replica.mark.lineage ? replica.mark.position : 0
      if (known > from) this.#fold = undefined
      const fold = (this.#fold ??= this.#startFold(Math.max(from, known)))
      for (let index = Math.max(0, known - from); index < messages.length; index++) {
        fold.add(messages[index], from + index, !!(hasHooks ?? hooks.decode) || source === 'snapshot')
        if (index % 512 === 511) await pace()
      }
      const current = batch.upToDate || batch.streamClosed
      this.#read = {
        ...this.#read,
        ...last,
        position: from + messages.length,
        offset: batch.offset,
        closed: batch.streamClosed,
        ...(current && { complete: true, syncedAt: clock.now() }),
      }
      guarded(report, 'onBatch', () => hooks.onBatch?.(hookBatch))

      if (onCommit) this.#onCommit = onCommit
      if (this.#rebuild) this.#read = rebuiltMark(this.#read, this.#rebuild)
      if (this.#rebuild && (!this.#read.complete || this.isBehind)) {
        if (this.isBehind) this.#rebuild.over = replica.mark
        return
      }
      // A catch-up is not traffic that goes on.
      this.#tempo.received(source === 'live' ? messages.length : Math.min(1, messages.length))
      if (!this.#putOff(fold, batch, source === 'live')) await this.#commit()
    })
  }

  #putOff({ inSnapshot, delta }: Fold, { streamClosed }: Batch, live: boolean): boolean {
    if (streamClosed || this.#signal.aborted) return false
    if (inSnapshot) return this.#tempo.untilSnapshotIsStale()
    return live && !delta.txids.some(this.#parts.isAwaited) && this.#tempo.untilFrame()
  }

  async #decode(raw: unknown[], pace: () => Promise<void>): Promise<unknown[]> {
    const messages: unknown[] = []
    for (const [index, message] of raw.entries()) {
      try {
        const decoded = message instanceof Unusable ? message : this.#parts.hooks.decode?.(message)
        for (const event of decoded === undefined ? [] : [decoded].flat()) messages.push(event)
      } catch (thrown) {
        const { message: reason, cause } = wrap('callback-failed', 'decode threw', thrown)
        messages.push(new Unusable(reason, cause))
      }
      if (index % 512 === 511) await pace()
    }
    return messages
  }

  #startFold(position: number): Fold {
    const { replica, view, hooks, report } = this.#parts
    const whole = this.#read.lineage !== replica.mark.lineage
    return new Fold(emptyDelta({ ...this.#read, position }, whole), {
      base: (type, key) => replica.get(type, key),
      merges: (type) => replica.merged.includes(type),
      knows: (type) => !!view.model(type),
      onChange: hooks.onEvent && ((event) => guarded(report, 'onEvent', () => hooks.onEvent?.(event))),
      report,
    })
  }

  async #commit(): Promise<void> {
    const { clock, replica, view, commit, report } = this.#parts
    const fold = this.#fold
    if (!fold) return
    const { delta } = fold
    delta.mark = this.#read
    await view.prepare(delta, clock)
    if (this.#signal.aborted || fold !== this.#fold) return
    if (fold.inSnapshot) {
      report(new StreamDBError('unfinished-snapshot', 'A snapshot has no snapshot-end. Showing what came.'))
    }
    const onCommit = this.#onCommit
    this.#reset(this.#read)
    const overtaken =
      delta.mark.lineage === replica.mark.lineage && delta.mark.position < replica.mark.position
    const news = overtaken ? { ...emptyDelta(delta.mark), from: replica.mark.position } : delta
    this.#tempo.time(() => commit(news))
    onCommit()
  }

  #reset(mark: Mark): void {
    this.#tempo.stopWaiting()
    this.#read = mark
    this.#fold = this.#rebuild = undefined
    this.#onCommit = ignore
  }

  #newLineage(): Mark {
    const { clock, replica } = this.#parts
    return { ...ORIGIN, lineage: replica.newLineage(clock), replacedAt: replica.mark.replacedAt }
  }

  #exclusive(task: () => Promise<void> | void): Promise<void> {
    return this.#parts.exclusive(async () => (this.#signal.aborted ? undefined : task()))
  }
}
