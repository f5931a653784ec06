// The tables that the fold keeps beside the rows. As tables they are a function of the stream, and are stored and shared
// between tabs like any other. Events and collections cannot have these types.

/** A `Divergence` for each row that a reader who ignores `edits` has wrong. */
export const DIVERGED = 'streamdb:diverged'
/** A `Verdict` under the txid of each write whose requirements were not met. */
export const VOIDED = 'streamdb:voided'

export const isReserved = (type: string): boolean => type === DIVERGED || type === VOIDED
