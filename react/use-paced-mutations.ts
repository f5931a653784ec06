// TanStack saves a paced transaction with the `mutationFn` of the latest render, which by then may write to another
// database. So the edits are kept by database, each with the `mutationFn` of the render that they were made in.
import * as tanstack from '@tanstack/react-db'
import type { MutationFn, Transaction } from '@tanstack/react-db'
import { useState } from 'react'
import { beforeClosing, databaseOf, isOnlyOpenDatabase } from '../src/collections/closing'
import { ignore } from '../src/support/async'
import { requireOneTanStackDB } from './one-copy'

/** The edits that one transaction has made on one database. */
interface Share {
  save: MutationFn
  /** Set once they have been handed to a `mutationFn`. */
  saved?: Promise<unknown>
}

/** Hands a transaction's edits over in one call for each `mutationFn`, and none of them twice. */
class PacedEdits {
  readonly #transaction: Transaction
  readonly #shares = new Map<object | undefined, Share>()

  constructor(transaction: Transaction) {
    this.#transaction = transaction
  }

  /** Runs an edit, and notes that `save` belongs to the databases that it changes. */
  record(edit: () => void, save: MutationFn): void {
    const transaction = this.#transaction
    const before = new Set(transaction.mutations)
    edit()
    for (const mutation of transaction.mutations) {
      if (before.has(mutation)) continue
      const database = databaseOf(mutation.collection)
      if (database && !this.#shares.has(database)) {
        const undo = beforeClosing(database, () => this.#finish(database))
        transaction.when('settled').then(undo, undo)
      }
      this.#shares.set(database, { save })
    }
  }

  /** The wait is over. `latest` is used wherever it cannot be of another database, as TanStack would. */
  commit(latest: MutationFn): Promise<unknown> {
    const databases = [...this.#shares.keys()]
    if (databases.every((database) => !database || isOnlyOpenDatabase(database))) {
      for (const share of this.#shares.values()) share.save = latest
    }
    return Promise.all(databases.map((database) => this.#finish(database)))
  }

  #finish(database: object | undefined): Promise<unknown> {
    const share = this.#shares.get(database)
    if (!share || this.#transaction.state === 'failed') return Promise.resolve()
    if (share.saved) return share.saved
    const together = [...this.#shares.values()].filter(({ save, saved }) => save === share.save && !saved)
    const saved = this.#save(share.save, together)
    // The transaction reports a failure, once its wait is over.
    saved.catch(ignore)
    for (const one of together) one.saved = saved
    return saved
  }

  async #save(save: MutationFn, shares: Share[]): Promise<unknown> {
    const whole = this.#transaction
    const mutations = whole.mutations.filter(({ collection }) =>
      shares.includes(this.#shares.get(databaseOf(collection))!),
    )
    if (!mutations.length) return undefined
    const isWhole = mutations.length === whole.mutations.length
    const transaction = (isWhole ? whole : Object.create(whole, { mutations: { value: mutations } })) as never
    return save({ transaction })
  }
}

/**
 * Debounced, throttled or queued TanStack transactions. Like actions, they bypass the outbox. An edit is saved to the
 * database that it was made on, and at once when that is about to close.
 */
export const usePacedMutations = function usePacedMutations(config: tanstack.PacedMutationsConfig) {
  requireOneTanStackDB()
  const [editsOf] = useState(() => new WeakMap<object, PacedEdits>())
  return tanstack.usePacedMutations({
    ...config,
    onMutate(variables) {
      const transaction = tanstack.getActiveTransaction()!
      const edits = editsOf.get(transaction) ?? new PacedEdits(transaction)
      editsOf.set(transaction, edits)
      edits.record(() => config.onMutate(variables), config.mutationFn)
    },
    mutationFn: ({ transaction }) => editsOf.get(transaction)!.commit(config.mutationFn),
  })
} as typeof tanstack.usePacedMutations
