// The events that the handler appends besides rows. They are change events of a type that no collection
// has, which every reader of the State Protocol passes over.
import type { ChangeEvent } from '../protocol/events'
import { isObject, valueAt } from '../protocol/json'
import type { Receipt } from '../protocol/receipts'
import { COMMIT_TYPE } from '../transport/push-format'
import { receiptOf } from './ledger'
import type { PushRecord } from './ledger'

/** Ends every append. It comes last, so that a reader who has it has the whole append. */
export interface Commit {
  /** One more than the commit before. It is also the append's `Stream-Seq`. */
  count: number
  /** The offset before the first commit. A read from there shows whether that has expired. */
  since: string
  pushes: PushRecord[]
}

/** The headers that tie an event to the write that made it. A job has no author. */
export interface Origin {
  txid: string
  author?: string
  /** The server worked out its rows: it is a mutator's call, or the undo of one. */
  derived?: true
}

/** All commits share one key, so a reader that keeps every type keeps one row for them. */
export const commitEvent = (commit: Commit): ChangeEvent<Commit> => ({
  type: COMMIT_TYPE,
  key: 'last',
  value: commit,
  headers: { operation: 'upsert' },
})

/** Changes no row. With an `Origin`, it is the echo of a write that has no other. */
export const emptyEvent = (headers: Origin | { count: number } | { receipt: Receipt }): ChangeEvent => ({
  type: COMMIT_TYPE,
  key: 'none',
  headers: { operation: 'delete', ...headers },
})

/** Tests whether a `Stream-Seq` is refused. If it lands, that number is used, so it says which. */
export const probeEvent = (count: number): ChangeEvent => emptyEvent({ count })

export const probedCount = (message: unknown): number => {
  const count = valueAt(message, ['type']) === COMMIT_TYPE && valueAt(message, ['headers', 'count'])
  return Number.isSafeInteger(count) ? (count as number) : 0
}

const isPushRecord = (push: unknown): boolean =>
  isObject(push) && isObject(push.slot) && Array.isArray(push.applied) && Array.isArray(push.refused)

export function readCommit(message: unknown): Commit | undefined {
  if (!isObject(message) || message.type !== COMMIT_TYPE || !isObject(message.value)) return undefined
  const { count, pushes } = message.value
  const isCommit = Number.isSafeInteger(count) && Array.isArray(pushes) && pushes.every(isPushRecord)
  return isCommit ? (message.value as unknown as Commit) : undefined
}

/** The stream's messages as one user may read them: each commit gives way to that user's receipts in it. */
export function messagesFor(author: string, messages: readonly unknown[]): unknown[] {
  return messages.flatMap((message) => {
    const own = readCommit(message)?.pushes.filter((push) => push.author === author)
    if (!own) return [message]
    // A client takes an empty batch that moves its offset for a damaged one.
    if (!own.length) return [emptyEvent({ count: 0 })]
    return own.map((push) => emptyEvent({ receipt: receiptOf(push) }))
  })
}
