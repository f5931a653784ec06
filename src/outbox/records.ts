import type { Point } from '../protocol/delta'
import type { Slot } from '../protocol/receipts'
import type { OrderedWrite } from '../replica/changes'

/** The app's `debounce` option. */
export interface Debounce {
  key: string
  ms: number
}

/** One call of the app's. It never changes, so every tab and the store hold the same record under its id. */
export interface WriteRecord extends OrderedWrite {
  /** The `requestHash` of the database that made it. See other-stream.ts. */
  request?: number
  /** A handler's digest of the name of the stream that it was made on. */
  stream?: string
  /** Names the tab that made it. Receipts name a write by this and by `n`, whichever tab sends it. */
  readonly writer: string
  /** Counts the writer's writes, from 1. A retry keeps it. */
  readonly n: number
  /** Where the rows stood when it was made. It cannot be on the stream before that. */
  readonly madeAt: Point
  /** `group` is the id of the first of the calls that are to be sent as one. */
  readonly debounce?: Debounce & { group: string }
  /**
   * Set on a write that an earlier format stored. A tab of that release may still hold a copy, so it goes under the
   * producer that it had, from this slot on. That tab appends no receipts, so only the write's txid can confirm it.
   */
  readonly producer?: Slot & { id: string }
}

/** The `Producer-Id` under which every tab sends this write. */
export const producerOf = ({ producer, writer }: WriteRecord): string => producer?.id ?? writer

/** The same for all calls of one debounced write. It is also the id of their undo step. */
export const groupOf = ({ debounce, id }: WriteRecord): string => debounce?.group ?? id
