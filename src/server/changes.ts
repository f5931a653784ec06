import type { Fields } from '../protocol/json'

/** The headers that tie an event to the write that made it. A job has no author. */
export interface Origin {
  txid: string
  author?: string
  /** The server worked out its rows: it is a mutator's call, or the undo of one. */
  derived?: true
}

/** One row before and after a write, in its wire form. */
export interface RowStep {
  type: string
  key: string
  before: Fields | undefined
  after: Fields | undefined
}

/** One position of a stream. A write takes one for each row that it changes, and one with no `row` if it changes none. */
export interface Change {
  seq: number
  /** Absent for a back end's event that has no txid. */
  origin?: Origin
  row?: RowStep
}

export const rowId = ({ type, key }: { type: string; key: string }): string => `${type.length}:${type}${key}`
