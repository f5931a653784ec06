import type { Tables } from '../protocol/delta'
import { START } from '../protocol/events'
import { fingerprint } from '../support/fingerprint'
import { Effects } from './effects'
import { Ledger } from './ledger'
import { RowIndexes } from './row-indexes'

/** The last messages that were read. Reading them again shows whether the stream is still the same one. */
export interface Overlap {
  from: string
  length: number
  /** The fingerprint of the last of them. */
  last: string | undefined
}

/** All that the handler knows of a stream. It is a function of the stream up to `offset`. */
export interface Reading {
  offset: string
  /** The stream ends there for good. */
  closed?: boolean
  /** The number of messages before `offset`. */
  position: number
  /** The count of the last commit. */
  count: number
  /** As every commit has it. */
  since?: string
  tables: Tables
  indexes: RowIndexes
  ledger: Ledger
  effects: Effects
  /** The fingerprint of the stream's first message. */
  first?: string
  overlap?: Overlap
}

export const emptyReading = (tables: Tables = new Map()): Reading => ({
  offset: START,
  position: 0,
  count: 0,
  tables,
  indexes: new RowIndexes(tables),
  ledger: new Ledger(),
  effects: new Effects(),
})

const LONGEST_OVERLAP = 200

/** Gives nothing where reading the messages again would cost too much. */
export function overlapOf(from: string, messages: readonly unknown[]): Overlap | undefined {
  if (messages.length > LONGEST_OVERLAP) return undefined
  return { from, length: messages.length, last: fingerprint(messages.at(-1)) }
}
