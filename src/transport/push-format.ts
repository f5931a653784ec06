// What a `server: true` client and the handler of `streamdb/server` say to each other, beyond Durable Streams.
import type { ChangeEvent } from '../protocol/events'

/** A read from this offset gives the rows as they are now, in place of their history. */
export const SNAPSHOT_OFFSET = 'snapshot'

/** On every answer: the `author` that the handler puts on the events of this user's writes. */
export const AUTHOR_HEADER = 'streamdb-author'

/** The type of the events that the handler appends for its own use. They are not rows of the app's. */
export const COMMIT_TYPE = 'streamdb:commit'

/** A write in the body of a push, which is `{ writes }`. */
export type PushedWrite =
  | { id: string; name: string; args?: unknown }
  | { id: string; events: readonly ChangeEvent[]; undoes?: string }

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
}
