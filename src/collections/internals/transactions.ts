import { createTransaction } from '@tanstack/db'
import type { PendingMutation, Transaction } from '@tanstack/db'
import { defer } from '../../support/async'
import type { RowCollection } from './types'

/**
 * Missing API: lets `amend` replace the `modified` of each mutation that `mutate` makes, before it is merged or
 * shown.
 */
export function amendMutations(
  transaction: Transaction,
  amend: (mutation: PendingMutation) => void,
  mutate: () => Transaction,
): Transaction {
  const apply = Reflect.get(transaction, 'applyMutations')
  transaction.applyMutations = (mutations: PendingMutation[]) => {
    mutations.forEach(amend)
    apply.call(transaction, mutations)
  }
  try {
    return mutate()
  } finally {
    transaction.applyMutations = apply
  }
}

/** Missing API: the key by which TanStack tells that two mutations are of one row. */
export function globalKeyOf(collection: RowCollection, key: string): string {
  return `KEY::${JSON.stringify([collection.id, 'string', key])}`
}

/**
 * Missing API: a transaction that someone else carries out. This one persists until `saved` settles, and no
 * collection tracks it, so it holds no commit back.
 */
export function untrackedTransaction(
  id: string,
  saved: Promise<unknown>,
  onRollback: () => void,
  listMutations: () => PendingMutation[],
): Transaction {
  const transaction = createTransaction({ id, autoCommit: false, mutationFn: () => saved })
  const settled = defer<Transaction>()
  transaction.when = () => settled.promise
  // Before 1.0, TanStack DB has this beside `when`, and the two must settle together.
  if (Object.hasOwn(transaction, 'isPersisted')) {
    const isPending = (): boolean => transaction.state === 'persisting'
    Object.assign(transaction, { isPersisted: { ...settled, isPending } })
  }
  const rollback = transaction.rollback.bind(transaction)
  transaction.rollback = (how) => {
    if (transaction.state === 'persisting') onRollback()
    rollback(how)
    settled.reject(transaction.error?.error)
    return transaction
  }
  const settle = (error?: Error): void => {
    if (transaction.state === 'failed') return
    if (error) transaction.error = { message: error.message, error }
    transaction.setState(error ? 'failed' : 'completed')
    if (error) settled.reject(error)
    else settled.resolve(transaction)
  }
  transaction.setState('persisting')
  saved.then(() => settle(), settle)
  // Few callers look, so the list is made only when one does.
  let mutations: PendingMutation[] | undefined
  return Object.defineProperty(transaction, 'mutations', { get: () => (mutations ??= listMutations()) })
}
