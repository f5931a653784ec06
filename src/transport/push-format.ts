// What a `server: true` client and the handler of `streamdb/server` say to each other, beyond Durable Streams.
import type { Drawn } from '../protocol/draws'
import type { ChangeEvent, FieldEdit } from '../protocol/events'
import type { Receipt } from '../protocol/receipts'
import { fnv1a } from '../support/fnv1a'
import type { Ranges } from '../support/ranges'

/** A read from this offset gives the rows as they are now, in place of their history. */
export const SNAPSHOT_OFFSET = 'snapshot'

/**
 * The query parameter by which a client says that it tells its position from a handler's offsets, and not by counting
 * messages. It may then be sent only the rows that changed. With `patches`, an update may come as a patch.
 */
export const FORM_PARAM = 'changes'
export const READ_FORMS = ['rows', 'patches'] as const
export type ReadForm = (typeof READ_FORMS)[number]

/** On every answer: the `author` that the handler puts on the events of this user's writes. */
export const AUTHOR_HEADER = 'streamdb-author'
/** On every answer: a digest of the stream's name, after `IN_LOG` if the handler has a log. */
export const STREAM_HEADER = 'streamdb-stream'
export const IN_LOG = 'log:'

/** Whether two values of that header are sure to name different streams. Another URL may be the same stream, moved. */
export const areOtherStreams = (a = '', b = ''): boolean =>
  a !== b && a.startsWith(IN_LOG) && b.startsWith(IN_LOG)

/** The type of the events that the handler appends for its own use. They are not rows of the app's. */
export const COMMIT_TYPE = 'streamdb:commit'

interface Numbered {
  /** Its txid. */
  id: string
  /** Its numbers among its writer's writes: several if debounce composed it. Release 0.2 sends none. */
  n?: Ranges
  /** The ids of writes that it builds on. It is refused if one of them is, but a call only for a conflict. */
  needs?: string[]
}

export interface PushedCall extends Numbered {
  name: string
  args?: unknown
  drawn?: Drawn
}

export interface PushedEvents extends Numbered {
  events: readonly ChangeEvent[]
  undoes?: string
  /** Debounce gathered it from several calls, so an update of a row that is gone is dropped, and the rest lands. */
  gathered?: boolean
}

export type PushedWrite = PushedCall | PushedEvents

/** An edit whose text is not in the event's `value`, but is a splice of the text whose `textPrint` is `base`. */
export interface SplicedEdit extends FieldEdit {
  splice: [at: number, removed: number, inserted: unknown]
  base: string
}

/** Events that have splices go under another name, so that a handler of release 0.2 answers 400 and misreads nothing. */
export type WireWrite = PushedWrite | (Omit<PushedEvents, 'events'> & { spliced: readonly ChangeEvent[] })

export const textPrint = (text: string): string => `${text.length}:${fnv1a(text) >>> 0}`

/** The status of a push whose splice does not fit. Nothing of it was applied, and its slot is free. */
export const STALE_SPLICE = 412

/**
 * The body of a push. Its `Producer-Id` is the writer. A write whose numbers are all applied is not run again. One
 * with only some of them applied ends the push: it and the writes after it are neither applied nor refused.
 */
export interface PushBody {
  writes: readonly PushedWrite[]
  /** An offset that was read before any of these writes was first tried. It shows that a writer is new. */
  since?: string
  /** The `STREAM_HEADER` of the rows that the device has. */
  stream?: string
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
