import type { Fields } from '../protocol/json'

/** The headers that tie an event to the write that made it. A job has no author. */
export interface Origin {
  txid: string
  author?: string
  /** It is a mutator's call that its author may undo. */
  derived?: true
  /** The write that it has taken back, which cannot be undone again. */
  undoes?: string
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
