import { covers, emptyDelta, ORIGIN } from '../protocol/delta'
import type { Delta, Mark } from '../protocol/delta'
import { Unusable } from '../protocol/events'
import type { Batch, ChangeEvent, StateEvent } from '../protocol/events'
import { Fold } from '../protocol/fold'
import { valueAt } from '../protocol/json'
import { firstSeqOf, isBefore, readOffset } from '../protocol/offsets'
import { addReceipt, receiptsIn } from '../protocol/receipts'
import { sampleAfter } from '../protocol/sample'
import { ignore, onAbort } from '../support/async'
import { guarded, StreamDBError } from '../support/errors'
import type { Report } from '../support/errors'
import { fingerprint } from '../support/fingerprint'
import type { Clock } from '../support/host'
import { pacer } from '../support/waits'
import type { HistoryCheck } from '../transport/reader-types'
import { decodeAll } from './decode'
import type { Replica } from './replica'
import { CommitScheduler } from './commit-scheduler'
import type { View } from './view'

type HookBatch = Omit<Batch, 'messages' | 'sample'> & { items: readonly StateEvent[] }

interface IngestHooks {
  decode?(message: unknown): unknown
  onEvent?(event: ChangeEvent): void
  onBeforeBatch?(batch: HookBatch): void
  onBatch?(batch: HookBatch): void
  loadSnapshot?: unknown
  server?: boolean
}

interface Rebuild {
  skipsHistory: boolean
  check?: HistoryCheck
  /** The check has shown that no history was skipped after all. */
  hasHistory?: boolean
  /** Where the rows stood before its latest read began. */
  over: Mark
  isBehind?: boolean
}

interface IngestSetup {
  clock: Clock
  replica: Replica
  view: View
  hooks: IngestHooks
  report: Report
  /** Something in this tab is waiting for this txid, so its batch does not wait for the frame. */
  isAwaited(txid: string): boolean
  /** Returns a promise if these messages may be an echo that only the answer of `send` can identify. */
  awaitAnswer(messages: unknown[]): Promise<void> | undefined
  /** Keeps the replica still while a task runs. */
  exclusive(task: () => Promise<void>): Promise<void>
  commit(delta: Delta): void
}

type Source = 'catch-up' | 'live' | 'snapshot'

/** With lazy collections, rows can leave a large delta for the store after each this many messages. */
const SPILL_STEP = 32_768

/** A commit fails only if lazy rows cannot be loaded. The next batch tries it again, and has a reader to tell. */
const keepForNextBatch = (thrown: unknown): void => {
  if (!(thrown instanceof StreamDBError)) throw thrown
}

/**
 * Reads where a handler says that a row changed, in a batch that covers our positions `from` to `to`. A row must never
 * be placed before its change, or a checkpoint that another tab made in between would pass for having it.
 */
function placerFor(offset: string, from: number, to: number) {
  const shift = to - (readOffset(offset)?.position ?? 0)
  return (message: unknown, header: 'seq' | 'firstSeq'): number | undefined => {
    const given = valueAt(message, ['headers', header])
    const place = typeof given === 'number' ? Math.min(to - 1, given + shift) : undefined
    // A row that enters a user's scopes may have been made long before.
    return header === 'seq' ? Math.max(from, place ?? to - 1) : place
  }
}

/**
 * The mark of a rebuild that began `over` other rows. Its last read began after they were read, so if it ends before
 * them, the stream is another one.
 */
function rebuiltMark(mark: Mark, over: Mark, skipsHistory: boolean): Mark {
  if (!mark.complete) return mark
  const isReplaced = over.gone || isBefore(mark.offset, over.offset)
  const mayBeOther = isReplaced || (mark.refusedAt ?? 0) > over.lineage
  return {
    ...mark,
    ...(mayBeOther && over.position && { formerFirst: over.first ?? '' }),
    ...(skipsHistory && { skippedTo: mark.skippedTo ?? mark.offset }),
    ...(isReplaced && { replacedAt: over.lineage + 1 }),
  }
}

/** Turns the batches of one run of the reader into deltas, and decides when each is whole enough to commit. */
export class Ingest {
  readonly #setup: IngestSetup
  readonly #signal: AbortSignal
  readonly #scheduler: CommitScheduler
  /** How far this reader has come. Another tab may have moved the replica further. */
  #read: Mark = ORIGIN
  #fold: Fold | undefined
  #rebuild: Rebuild | undefined
  #refusedAt: number | undefined
  #onCommit: () => void = ignore

  constructor(setup: IngestSetup, signal: AbortSignal) {
    this.#setup = setup
    this.#signal = signal
    // The batch that is being folded when a wait ends may open a snapshot.
    const commitIfDue = () => (this.#scheduler.isDue ? this.#commit() : undefined)
    this.#scheduler = new CommitScheduler(
      setup.clock,
      () => void this.#exclusive(commitIfDue).catch(keepForNextBatch),
    )
    this.rewind()
    onAbort(signal, () => this.#scheduler.stopWaiting())
  }

  get mark(): Mark {
    return this.#read
  }

  get rebuilding(): boolean {
    return !!this.#rebuild
  }

  /** Another tab has moved the rows past a finished rebuild, which must not take them back. */
  get isBehind(): boolean {
    return !!this.#rebuild?.isBehind
  }

  /** Batch hooks are given events before the fold could make their rows whole. */
  get form(): 'rows' | 'patches' | undefined {
    const { server, onBatch, onBeforeBatch } = this.#setup.hooks
    if (!server) return undefined
    return (onBatch ?? onBeforeBatch) ? 'rows' : 'patches'
  }

  /** The fold needs the old rows of lazy collections. */
  get waitsForStore(): boolean {
    return !!this.#setup.replica.lazy
  }

  /** Whether a long response may be handed over in pieces. */
  get takesPieces(): boolean {
    const { lazy, mark } = this.#setup.replica
    return !!lazy && this.#read.lineage !== mark.lineage
  }

  /** A snapshot could hide the echo of a write that is on its way, so it waits until there is none. */
  get wantsRefetch(): boolean {
    const { hooks, view } = this.#setup
    return !!this.#read.outdated && !((hooks.loadSnapshot ?? hooks.server) && view.pending.size)
  }

  /** Records that outdated rows cannot be fetched again. */
  keepOutdated(): Promise<void> {
    return this.#exclusive(() => {
      const { replica, commit } = this.#setup
      commit(emptyDelta({ ...replica.mark, outdated: undefined }))
      this.rewind()
    })
  }

  /** Drops what is not committed, and goes on from the replica. */
  rewind(): void {
    const { mark } = this.#setup.replica
    this.#reset(mark.lineage ? mark : this.#newLineage())
  }

  /** Starts again from nothing. The old rows stay until the new ones are up to date. */
  rebuild(skipsHistory: boolean, check?: HistoryCheck): void {
    this.#reset(this.#newLineage())
    this.#rebuild = { skipsHistory, check, over: this.#setup.replica.mark }
  }

  /** Notes, for the readings that begin from now on, that the server does not know our offset. */
  markRefused(): void {
    this.#refusedAt = this.#setup.replica.mark.lineage + 1
  }

  /** Records that the stream is missing, or another. */
  markGone(): Promise<void> {
    return this.#exclusive(() => {
      const { replica, commit } = this.#setup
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
  accept(batch: Batch, source: Source, onCommit?: () => void): Promise<void> {
    return this.#take(batch, source, async (fold, count) => {
      if (onCommit) this.#onCommit = onCommit
      // Any other skip lasts, for all that is known, up to the end of the rebuild.
      if (source === 'snapshot' && batch.offset !== 'now')
        this.#read = { ...this.#read, skippedTo: batch.offset }
      if (this.#rebuild && !this.#finishes(this.#rebuild)) return
      // A catch-up is not traffic that goes on.
      this.#scheduler.received(source === 'live' ? count : Math.min(1, count))
      if (!this.#putOff(fold, batch, source === 'live')) await this.#commit()
    })
  }

  /** Takes the next messages of a response that has not ended. If it never does, the reading must start again. */
  acceptPiece(messages: unknown[]): Promise<void> {
    this.#scheduler.stopWaiting()
    return this.#take(
      { messages, offset: this.#read.offset, upToDate: false, streamClosed: false },
      'catch-up',
    )
  }

  async #take(
    batch: Batch,
    source: Source,
    then?: (fold: Fold, count: number) => Promise<void>,
  ): Promise<void> {
    const { clock, hooks, replica } = this.#setup
    // Before the app's `decode`, which may drop or rebuild the messages that carry them, or change them.
    const receipts = receiptsIn(batch.messages)
    const sample =
      source === 'snapshot' || hooks.server
        ? undefined
        : sampleAfter(this.#read.sample, this.#read.offset, batch)
    const isStart = sample?.length && !this.#read.position && !this.#read.skippedTo
    const first = this.#read.first ?? (isStart ? fingerprint(batch.messages[0]) : undefined)
    const decode = source !== 'snapshot' && hooks.decode?.bind(hooks)
    const messages = decode ? await decodeAll(batch.messages, decode, clock) : batch.messages
    const answer = this.#setup.awaitAnswer(messages)
    if (answer) await answer
    // Not in turn with the exchanges, since a load may have to wait for one. A rebuild or a piece has no old rows.
    const needsOldRows = then && !this.#rebuild
    const release =
      needsOldRows && replica.lazy ? await replica.lazy.holdChanged(messages, this.#signal) : ignore
    await this.#exclusive(async () => {
      try {
        const span = source === 'snapshot' ? undefined : this.#spanTo(batch.offset)
        if (span !== undefined && this.#isInside(span)) return this.rewind()
        const fold = await this.#foldIn({ ...batch, messages }, source, span)
        this.#read = { ...this.#read, sample, first }
        for (const receipt of receipts.values()) addReceipt(fold.delta.receipts, receipt)
        release()
        await then?.(fold, messages.length)
      } catch (thrown) {
        // The store has lost rows that this reading had put there.
        if (this.#fold?.delta.stored) this.#startAgain()
        throw thrown
      }
    }).finally(release)
  }

  /**
   * How many positions a handler's batch covers. It has only the rows that changed, so two tabs that read the same
   * stretch at different times get different messages, and could not agree on a position by counting them.
   */
  #spanTo(offset: string): number | undefined {
    const [from, to] = this.#setup.hooks.server ? [this.#read.offset, offset].map(readOffset) : []
    return from && to && Math.max(0, to.position - from.position)
  }

  /** Another tab has moved the rows to the middle of such a batch, whose patches then fit nothing. It must be read again. */
  #isInside(span: number): boolean {
    const { lineage, position } = this.#setup.replica.mark
    return (
      lineage === this.#read.lineage &&
      position > this.#read.position &&
      position < this.#read.position + span
    )
  }

  async #foldIn({ messages, sample: _, ...meta }: Batch, source: Source, span?: number): Promise<Fold> {
    const { clock, hooks, report, replica } = this.#setup
    const current = meta.upToDate || meta.streamClosed
    if (this.#rebuild?.check?.(messages, this.#read.position, current)) this.#rebuild.hasHistory = true
    const last = messages.length ? { fingerprint: fingerprint(messages.at(-1)) } : undefined
    const hasHooks = hooks.onBeforeBatch ?? hooks.onBatch
    const items = hasHooks ? messages.filter((message) => !(message instanceof Unusable)) : []
    const hookBatch = { ...meta, items: items as StateEvent[] }
    guarded(report, 'onBeforeBatch', () => hooks.onBeforeBatch?.(hookBatch))

    const from = this.#read.position
    const known = this.#read.lineage === replica.mark.lineage ? replica.mark.position : 0
    if (known > from) this.#fold = undefined
    const fold = (this.#fold ??= this.#startFold(Math.max(from, known)))
    // With a handler, the decoder and its snapshots are our own.
    const isApps = source === 'snapshot' ? hooks.loadSnapshot : !hooks.server && hooks.decode
    const isShared = !!(hasHooks ?? isApps)
    const spill = replica.lazy?.spill
    const pace = pacer(clock)
    const to = from + (span ?? messages.length)
    const place = span === undefined ? undefined : placerFor(meta.offset, from, to)
    const isKnown = known > from && known >= to
    for (let index = isKnown ? messages.length : Math.max(0, known - from); index < messages.length;) {
      const end = Math.min(messages.length, index + SPILL_STEP)
      if (spill) await spill.relieve(fold.delta, Math.min(from + index, to))
      if (spill) await spill.restore(fold.delta, messages.slice(index, end))
      for (; index < end; index++) {
        const message = messages[index]
        const firstSeq = place ? place(message, 'firstSeq') : hooks.server ? firstSeqOf(message) : undefined
        fold.add(message, place?.(message, 'seq') ?? from + index, isShared, firstSeq)
        if (index % 512 === 511) await pace()
      }
    }
    this.#read = {
      ...this.#read,
      ...last,
      position: to,
      offset: meta.offset,
      closed: meta.streamClosed,
      ...(current && { complete: true, syncedAt: clock.now() }),
    }
    guarded(report, 'onBatch', () => hooks.onBatch?.(hookBatch))
    return fold
  }

  #startAgain(): void {
    if (this.#rebuild) this.rebuild(this.#rebuild.skipsHistory)
    else this.rewind()
  }

  /** Whether a rebuild has reached the end. One that the rows have overtaken must find the end again. */
  #finishes(rebuild: Rebuild): boolean {
    const { mark } = this.#setup.replica
    const read = rebuiltMark(this.#read, rebuild.over, rebuild.skipsHistory && !rebuild.hasHistory)
    rebuild.isBehind = read.complete && mark.complete && !covers(read, mark)
    if (rebuild.isBehind) rebuild.over = mark
    this.#read = rebuild.isBehind ? { ...this.#read, complete: false } : read
    return this.#read.complete
  }

  #putOff({ inSnapshot, delta }: Fold, { streamClosed }: Batch, live: boolean): boolean {
    if (streamClosed || this.#signal.aborted) return false
    if (inSnapshot) return this.#scheduler.untilSnapshotIsStale()
    return live && !delta.txids.some(this.#setup.isAwaited) && this.#scheduler.untilFrame()
  }

  #startFold(position: number): Fold {
    const { replica, view, hooks, report } = this.#setup
    const whole = this.#read.lineage !== replica.mark.lineage
    return new Fold(emptyDelta({ ...this.#read, position }, whole), {
      base: (type, key) => replica.get(type, key),
      merges: (type) => replica.merged.includes(type),
      knows: (type) => !!view.model(type),
      // A handler sends rows as they are now, and not what each write did to them.
      isRace: hooks.server ? undefined : view.pending.isRace.bind(view.pending),
      onChange: hooks.onEvent && ((event) => guarded(report, 'onEvent', () => hooks.onEvent?.(event))),
      report,
    })
  }

  async #commit(): Promise<void> {
    const { clock, replica, view, commit, report } = this.#setup
    const fold = this.#fold
    if (!fold) return
    const { delta } = fold
    delta.mark = this.#read
    await view.prepare(delta, clock)
    if (replica.lazy) await replica.lazy.prepareFolded(delta)
    if (this.#signal.aborted || fold !== this.#fold) return
    if (fold.inSnapshot) {
      report(new StreamDBError('unfinished-snapshot', 'A snapshot has no snapshot-end. Showing what came.'))
    }
    const onCommit = this.#onCommit
    this.#reset(this.#read)
    const overtaken =
      delta.mark.lineage === replica.mark.lineage && delta.mark.position < replica.mark.position
    const news = overtaken ? { ...emptyDelta(delta.mark), from: replica.mark.position } : delta
    this.#scheduler.time(() => commit(news))
    onCommit()
  }

  #reset(mark: Mark): void {
    this.#scheduler.stopWaiting()
    this.#read = mark
    this.#fold = this.#rebuild = undefined
    this.#onCommit = ignore
  }

  #newLineage(): Mark {
    const { clock, replica } = this.#setup
    const { replacedAt, refusedAt, formerFirst } = replica.mark
    return {
      ...ORIGIN,
      lineage: replica.newLineage(clock),
      replacedAt,
      formerFirst,
      refusedAt: this.#refusedAt ?? refusedAt,
    }
  }

  #exclusive(task: () => Promise<void> | void): Promise<void> {
    return this.#setup.exclusive(async () => (this.#signal.aborted ? undefined : task()))
  }
}
