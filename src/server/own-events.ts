import type { ChangeEvent } from '../protocol/events'
import type { Receipt } from '../protocol/receipts'
import { COMMIT_TYPE } from '../transport/push-format'
import type { Origin } from './changes'

/**
 * Changes no row: it is of a type that no collection has, which every reader of the State Protocol passes over.
 * With an `Origin`, it is the echo of a write that has no other.
 */
export const emptyEvent = (headers?: Origin | { count: number } | { receipt: Receipt }): ChangeEvent => ({
  type: COMMIT_TYPE,
  key: 'none',
  headers: { operation: 'delete', ...headers },
})
