import type { Mark } from '../protocol/delta'
import { restatesEverything } from '../protocol/events'
import { StreamDBError } from '../support/errors'
import { fingerprint } from '../support/fingerprint'
import type { Clock } from '../support/host'
import type { HistoryCheck, Sink } from './reader-types'
import { freshCursor } from './requests'
import type { SyncRequests } from './sync-requests'

export type RebuildReason =
  /** The first read begins with a snapshot. */
  | 'first'
  /** The rows may be another stream's, or the app called `resync()`. */
  | 'replaced'
  /** The server refuses our offset with 400 or 416, or the stream's start has changed. */
  | 'refused'
  /** The server no longer has our offset: 410. */
  | 'expired'
  /** An older release folded the rows. */
  | 'outdated'

interface Rebuild {
  reason: RebuildReason
  /** The latest ticket when it began. It serves the `resync()` calls up to that one. */
  ticket: number
  needsSnapshot: boolean
  /** Makes its URLs new, because a CDN may still hold the history that it replaces. */
  cursor: string | undefined
}

/** Begins and gives up rebuilds: readings of everything, which replace the rows once they are up to date. */
export class Rebuilds {
  readonly #clock: Clock
  readonly #sink: Sink
  readonly #requests: SyncRequests
  readonly #hasSnapshots: boolean
  /** The last one that began, unless it was given up. */
  #last: Rebuild | undefined

  constructor(clock: Clock, sink: Sink, requests: SyncRequests, hasSnapshots: boolean) {
    this.#clock = clock
    this.#sink = sink
    this.#requests = requests
    this.#hasSnapshots = hasSnapshots
  }

  get current(): Rebuild | undefined {
    return this.#sink.rebuilding ? this.#last : undefined
  }

  get ticket(): number {
    return this.#last?.ticket ?? 0
  }

  /** Why one should begin now. While `historyIsLost`, only the app may ask to read what remains. */
  due(historyIsLost: boolean): RebuildReason | undefined {
    if (this.#sink.rebuilding) return undefined
    const { gone, position, complete } = this.#sink.mark
    if (this.#requests.outlast(Infinity, this.ticket) || (gone && !historyIsLost)) return 'replaced'
    return this.#hasSnapshots && !position && !complete ? 'first' : undefined
  }

  begin(reason: RebuildReason, historyIsLost: boolean): void {
    const { mark } = this.#sink
    const check = this.#hasSnapshots || !mark.position ? undefined : checkFor(reason, mark)
    this.#sink.rebuild(historyIsLost || reason === 'refused' || reason === 'expired', check)
    this.#last = {
      reason,
      // One that may be refused for what it lacks is no answer to `resync()`, which takes what there is.
      ticket: check && mustBeWhole(reason) ? this.ticket : this.#requests.latest,
      needsSnapshot: this.#hasSnapshots,
      cursor: reason === 'replaced' ? freshCursor(this.#clock) : undefined,
    }
  }

  /** Call before asking for a snapshot. A lineage says when its reading began, and the answer may be as old as that. */
  skipHistory(): void {
    this.#sink.rebuild(true)
  }

  snapshotLoaded(): void {
    if (this.#last) this.#last.needsSnapshot = false
  }

  abandon(): void {
    if (this.#sink.rebuilding) this.#last = undefined
    this.#sink.rewind()
  }
}

const INCOMPLETE =
  'The server has dropped events that this device has not read, so its rows are kept as they were. ' +
  'Pass loadSnapshot, or call resync() to accept what remains.'

const mustBeWhole = (reason: RebuildReason): boolean => reason === 'expired' || reason === 'outdated'

/**
 * Some servers answer a read from the start with whatever they still have. To install that would
 * delete rows, so where history may have expired, the new reading must show that it is whole. It does
 * so if it restates everything, with a `reset` or a snapshot, or if it has the last message that we
 * read at the position where we read it: then nothing before that message has been dropped. Outdated
 * rows have just been caught up, so for them it is enough that the new reading is no shorter. Any other
 * rebuild takes what there is, and the check only tells whether that has all the receipts.
 */
function checkFor(reason: RebuildReason, old: Mark): HistoryCheck {
  let isWhole = !mustBeWhole(reason)
  return (messages, from, isLast) => {
    const index = old.position - 1 - from
    const isOurLast =
      index in messages &&
      (old.fingerprint ? fingerprint(messages[index]) === old.fingerprint : reason === 'outdated')
    isWhole ||= isOurLast || messages.some(restatesEverything)
    if (isLast && !isWhole) throw new StreamDBError('history-lost', INCOMPLETE, { status: 410 })
    return isOurLast && !!old.fingerprint && !old.skippedTo
  }
}
