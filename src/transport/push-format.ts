// What a `server: true` client and the handler of `streamdb/server` say to each other, beyond Durable Streams.
import type { ChangeEvent } from '../protocol/events'
import type { Receipt } from '../protocol/receipts'
import type { Ranges } from '../support/ranges'

/** A read from this offset gives the rows as they are now, in place of their history. */
export const SNAPSHOT_OFFSET = 'snapshot'

/** On every answer: the `author` that the handler puts on the events of this user's writes. */
export const AUTHOR_HEADER = 'streamdb-author'

/** The type of the events that the handler appends for its own use. They are not rows of the app's. */
export const COMMIT_TYPE = 'streamdb:commit'

interface Numbered {
  /** Its txid. */
  id: string
  /** Its numbers among its writer's writes: several if debounce composed it. Release 0.2 sends none. */
  n?: Ranges
}

export interface PushedCall extends Numbered {
  name: string
  args?: unknown
}

export interface PushedEvents extends Numbered {
  events: readonly ChangeEvent[]
  undoes?: string
  /** Debounce gathered it from several calls, so an update of a row that is gone is dropped, and the rest lands. */
  gathered?: boolean
}

export type PushedWrite = PushedCall | PushedEvents

/**
 * The body of a push. Its `Producer-Id` is the writer. A write whose numbers are all applied is not run again. One
 * with only some of them applied ends the push: it and the writes after it are neither applied nor refused.
 */
export interface PushBody {
  writes: readonly PushedWrite[]
  /** An offset that was read before any of these writes was first tried. It shows that a writer is new. */
  since?: string
}

/** The body of a 200 that answers a push. */
export interface PushReply {
  /** The slot had been used, so nothing was run this time. */
  duplicate: boolean
  /** The producer's last sequence number, to which `applied` and `refused` belong. */
  lastSeq: number
  applied: string[]
  refused: [id: string, reason: string][]
  /** Rows that have reached this offset show the applied writes. */
  offset: string
  /** All that the writer's pushes have applied, and its latest refusals. */
  receipt: Receipt
}
