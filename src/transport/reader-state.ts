import type { StreamDBError } from '../support/errors'

/*
 *  loading-snapshot ◀──▶ catching-up ──── up to date ───▶ following ◀──▶ waiting-for-turn
 *         │               │  ▲   ▲ │                        │  │               │
 *         │               │  │   │ └──▶ idle                │  │               │
 *         │               │  │   └───────┴── asked to read ─┼──┴── its turn ───┘
 *         │               │  └── backing-off                │
 *         │               ▼           ▲                     │
 *         └── fault ──▶ recovering ───┘◀─────── fault ──────┘
 *
 * | State            | What the reader does                                                       |
 * | ---------------- | -------------------------------------------------------------------------- |
 * | catching-up      | Reads one page with a plain request.                                       |
 * | loading-snapshot | Loads a rebuild's snapshot. One that is up to date ends the catch-up too.  |
 * | following        | Holds one live request, SSE or long-poll.                                  |
 * | waiting-for-turn | Waits, because the host's live reads are all taken by other streams.       |
 * | idle             | Nothing: the stream is closed, or `live` is false.                         |
 * | recovering       | Finds what a fault means, reports it, and asks the app for a new token.    |
 * | backing-off      | Waits before the next try.                                                 |
 */
export type ReaderState =
  | { name: 'catching-up'; cause: CatchUpCause }
  | { name: 'loading-snapshot' }
  | { name: 'following' }
  | { name: 'waiting-for-turn' }
  | { name: 'idle' }
  | { name: 'recovering'; fault: StreamDBError; wasLive: boolean }
  | { name: 'backing-off'; ms: number }

/** After `silence` the connection may be dead. A `turn` stands in for a live read. */
export type CatchUpCause = 'behind' | 'silence' | 'turn'

type StateName = ReaderState['name']

export const BEHIND: ReaderState = { name: 'catching-up', cause: 'behind' }
export const SILENT: ReaderState = { name: 'catching-up', cause: 'silence' }
export const FOLLOWING: ReaderState = { name: 'following' }
export const WAITING: ReaderState = { name: 'waiting-for-turn' }

/** Where each state may lead once its work is done. */
const SUCCESSORS: Record<StateName, StateName[]> = {
  'catching-up': ['catching-up', 'loading-snapshot', 'following', 'idle', 'recovering', 'backing-off'],
  'loading-snapshot': ['catching-up', 'following', 'idle', 'recovering', 'backing-off'],
  following: ['following', 'catching-up', 'waiting-for-turn', 'recovering'],
  'waiting-for-turn': ['catching-up', 'following'],
  idle: [],
  recovering: ['catching-up', 'backing-off', 'recovering'],
  'backing-off': ['catching-up'],
}

export const mayFollow = (from: ReaderState, to: ReaderState): boolean =>
  SUCCESSORS[from.name].includes(to.name)

/** What can happen to a reader from outside. */
export type Interrupt =
  /** Someone waits for a catch-up. */
  | 'request'
  /** The same, and the app is that someone. */
  | 'urgent-request'
  /** The machine slept or changed network, so a socket may have died without a word. */
  | 'revival'
  /** The stream was given one of the host's live reads, or lost it. */
  | 'budget'
  /** The app writes to the stream. */
  | 'write'

const ASKED = { request: BEHIND, 'urgent-request': BEHIND }

/** Where each interrupt leads. With no entry, the state finishes its work. */
const INTERRUPTS: Partial<Record<StateName, Partial<Record<Interrupt, ReaderState>>>> = {
  following: { ...ASKED, revival: SILENT, budget: WAITING },
  'waiting-for-turn': { ...ASKED, revival: SILENT, budget: FOLLOWING, write: BEHIND },
  idle: ASKED,
  'backing-off': { 'urgent-request': BEHIND, revival: BEHIND },
}

export const interrupted = (state: ReaderState, by: Interrupt): ReaderState | undefined =>
  INTERRUPTS[state.name]?.[by]
