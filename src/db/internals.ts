import type { Context } from './context'

/** What the other entries, such as `streamdb/presence`, need of a database. */
export interface Internals extends Context {
  /** `db.pause()` is in force. The status also says `paused` of a page that is only hidden. */
  isPaused(): boolean
  /** Called after `pause` and `resume`, which change no status in a hidden page. */
  pauseListeners: Set<() => void>
  /** A logout has closed the database, so what was made from its rows must leave the screen too. */
  isForgotten(): boolean
}

/** The key of a database's method that gives its internals. It is the same in the ES module and CommonJS builds. */
export const INTERNALS = Symbol.for('streamdb.internals')
