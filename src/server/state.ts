import type { Change } from './changes'
import { Ledger } from './ledger'
import { MOST_RECALLED, Recent } from './recent'
import { Rows } from './rows'
import { WriteResults } from './write-results'

/** A place in a stream. */
export interface Place {
  /** The number of changes before it. On a stream server, the number of messages. */
  position: number
  /** Its name for readers, which no other history has. */
  offset: string
}

/** What an empty stream costs in memory, roughly. */
const STREAM_BYTES = 16 * 1024

/** All that a handler holds of one history of a stream. It only moves forward, and each move is one synchronous step. */
export class StreamState implements Place {
  position: number
  offset: string
  /** The stream ends here for good. */
  closed = false
  /** The last `snapshot-start` or `snapshot-end` that a back end has appended, with its position and when it was read. */
  bracket: { control: 'snapshot-start' | 'snapshot-end'; seq: number; readAt: number } | undefined
  rows: Rows
  recent: Recent
  readonly ledger: Ledger
  results = new WriteResults()
  /** The txids of jobs that are on their way, and whether each has landed. */
  readonly awaited = new Map<string, boolean>()

  constructor({ position, offset }: Place, rows = new Rows(), ledger = new Ledger()) {
    this.position = position
    this.offset = offset
    this.rows = rows
    this.recent = new Recent(position)
    this.ledger = ledger
  }

  /** Roughly, in memory. */
  get bytes(): number {
    return STREAM_BYTES + this.rows.bytes + this.recent.bytes + this.ledger.bytes + this.results.bytes
  }

  /** `isHistory` says that no live reader is waiting for these changes, so only the last of them are kept at hand. */
  advance(changes: readonly Change[], { position, offset }: Place, isHistory = false): void {
    for (const { seq, origin, row } of changes) {
      if (row) {
        const { type, key, after: value } = row
        const firstSeq = this.rows.get(type, key)?.firstSeq ?? seq
        this.rows.put({ type, key, seq, firstSeq, value, row: undefined })
      }
      if (origin) this.results.add(origin, row)
      if (origin && this.awaited.has(origin.txid)) this.awaited.set(origin.txid, true)
    }
    const lastSkipped = isHistory ? changes.at(-MOST_RECALLED - 1) : undefined
    if (lastSkipped) this.recent = new Recent(lastSkipped.seq + 1)
    this.recent.add(lastSkipped ? changes.slice(-MOST_RECALLED) : changes)
    this.position = position
    this.offset = offset
  }

  /** Drops every row. Readers that are before `position` must start again. */
  clear(position: number): void {
    this.rows = new Rows(position)
    this.recent = new Recent(position)
  }
}
