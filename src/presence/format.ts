// What a tab and the handler say to each other about presence. Every request is a POST of a `Statement` or a `Leave`.

/** The query parameter that marks a presence request. Its value is a `RequestKind`, or `LEAVE`. */
export const PRESENCE_PARAM = 'presence'

/**
 * `tell` gives the tab's states, and is answered with `News` only if one is refused. `poll` is always answered with the
 * `News` of its rooms. `live` gives no states, and is answered with SSE, in which each event is `News`.
 */
export const REQUEST_KINDS = ['tell', 'poll', 'live'] as const
export type RequestKind = (typeof REQUEST_KINDS)[number]

/** With no row, it is a room of the whole stream. */
export type RoomPath = [name: string] | [name: string, collection: string, key: string]

export interface Statement {
  /** One database in one tab. It is a secret: peers see only its digest. */
  tab: string
  /** It rises with each of the tab's requests, which may overtake each other on their way to different instances. */
  seq: number
  /** The `seq` of the live read that the tab holds. If that read is cut, the tab has probably gone. */
  read?: number | undefined
  /** With no `state`, the tab is not shown in that room. Rooms that are not listed stay as they are. */
  rooms: { path: RoomPath; state?: unknown }[]
}

export const LEAVE = 'leave'

/**
 * Takes back all that the tab said before `seq`. Knowing `tab` is proof enough, so it does not pass `authorize`: a page
 * that is closing cannot wait for a token, and its session may have ended.
 */
export type Leave = Pick<Statement, 'tab' | 'seq'>

/** A room is named by its index in the request. */
export interface News {
  /** When it was made, by the handler's clock. Only a live read says so. */
  at?: number
  /** The rooms of which `peers` lists everyone, and not only those who changed. */
  whole?: number[]
  peers?: [room: number, id: string, user: string, state: unknown][]
  left?: [room: number, id: string][]
  /** Rooms in which the tab cannot be shown. A row that is hidden from this user only looks empty. */
  refused?: [room: number, reason: string][]
}

/** A state and its room's path, as JSON, must fit into one Postgres notification together. */
export const STATE_BYTES = 4096
export const PATH_BYTES = 1024

/** The least time between two requests of a tab, and between two events of a live read. */
export const GAP_MS = 50
/** A tab repeats its states this often, and a live read sends a comment. */
export const HEARTBEAT_MS = 8000
/** How long a state is shown after it was sent. A tab may miss one heartbeat, and be slow with the next. */
export const LEASE_MS = 3 * HEARTBEAT_MS

const encoder = new TextEncoder()

export const byteLength = (text: string): number => encoder.encode(text).length
