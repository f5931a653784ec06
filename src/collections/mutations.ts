import { createTransaction, getActiveTransaction } from '@tanstack/db'
import type { OperationConfig, PendingMutation, Transaction } from '@tanstack/db'
import { editRows, notFound } from '../outbox/draft'
import type { Draft, Edit } from '../outbox/draft'
import type { Write } from '../outbox/receipts'
import type { Model } from '../protocol/definition'
import type { Fields } from '../protocol/json'
import { outputRow, prepareInsert } from '../protocol/rows'
import { diff } from '../replica/patches'
import type { View } from '../replica/view'
import type { Feed } from './feed'
import { heldRow, settleTransaction } from './internals'
import type { RowCollection } from './internals'

interface Writing {
  view: View
  start(): void
  write(fill: (draft: Draft) => void): Write & { edits: Edit[] }
  discard(id: string): void
}

type Recipe = (draft: never) => unknown
type Keys = string | string[]

/** A TanStack transaction for a write of ours. No collection tracks it, so it holds nothing back. */
function toTransaction(
  collection: RowCollection,
  writing: Writing,
  fill: (draft: Draft) => void,
  config: OperationConfig | undefined,
): Transaction {
  const { id, saved, edits } = writing.write(fill)
  const transaction = createTransaction({ id, autoCommit: false, mutationFn: () => saved })
  const rollback = transaction.rollback.bind(transaction)
  transaction.rollback = (how) => {
    if (transaction.state === 'persisting') writing.discard(id)
    return rollback(how)
  }
  transaction.setState('persisting')
  saved.then(
    () => settleTransaction(transaction),
    (error: Error) => settleTransaction(transaction, error),
  )
  const { createdAt } = transaction
  const toMutation = ({ model, key, before, after }: Edit): PendingMutation => {
    const [original, modified] = [before, after ?? before].map(
      (row) => (row && outputRow(model, key, row)) ?? {},
    )
    const names = before && after ? diff(before, after).map(({ path: [name = ''] }) => name) : undefined
    return {
      mutationId: `${id}:${key}`,
      type: !after ? 'delete' : before ? 'update' : 'insert',
      key,
      globalKey: `${collection.id}:${key}`,
      original,
      modified,
      changes: names ? Object.fromEntries(names.map((name) => [name, modified?.[name]])) : modified,
      metadata: config?.metadata,
      syncMetadata: {},
      optimistic: true,
      createdAt,
      updatedAt: createdAt,
      collection,
    } as PendingMutation
  }
  // Few callers look, so the schema runs for this only when one does.
  let mutations: PendingMutation[] | undefined
  return Object.defineProperty(transaction, 'mutations', { get: () => (mutations ??= edits.map(toMutation)) })
}

/** Sends a collection's `insert`, `update` and `delete` to the outbox, except inside a TanStack transaction. */
export function routeMutations(feed: Feed, model: Model, writing: Writing): void {
  const { view, start } = writing
  const { collection } = feed
  const { insert, delete: remove } = collection
  const update = collection.update.bind(collection) as (
    keys: string[],
    config: OperationConfig,
    recipe: (drafts: Fields[]) => void,
  ) => Transaction
  /** The wire form of the rows that TanStack transactions hold. */
  const wireForms = new WeakMap<object, Fields>()

  function inTransaction(keys: string[], values: Fields[], mutate: () => Transaction): Transaction {
    start()
    const transaction = mutate()
    for (const [index, key] of keys.entries()) {
      const [row, value] = [heldRow(collection, key), values[index]]
      if (row && value) wireForms.set(row, value)
    }
    return transaction
  }

  function updateInTransaction(keys: string[], config: OperationConfig, recipe: (drafts: Fields[]) => void) {
    const rows = keys.map((key): [string, Fields] => {
      const held = heldRow(collection, key)
      const value = held && (wireForms.get(held) ?? view.value(model.type, key) ?? held)
      if (!value) throw notFound(model, key)
      return [key, value]
    })
    const values = editRows(model, rows, recipe)
    const copyChanges = (drafts: Fields[]): void =>
      rows.forEach(([key, before], index) => {
        const [draft = {}, after = before] = [drafts[index], values[index]]
        const [old = {}, row = {}] = [before, after].map((value) => outputRow(model, key, value))
        for (const name of Object.keys(old)) if (!(name in row)) delete draft[name]
        const edited = diff(before, after).map(({ path }) => path[0])
        for (const [name, value] of Object.entries(row)) {
          if (edited.includes(name) || !(name in after)) draft[name] = value
        }
      })
    return inTransaction(keys, values, () => update(keys, config, copyChanges))
  }

  const reach = (keys: Keys): string[] => {
    const list = [keys].flat().map(String)
    if (getActiveTransaction()) list.forEach((key) => feed.reach(key))
    return list
  }

  // Where the stream's rows are trusted, TanStack has the schema and checks its own transactions.
  Object.assign(collection, {
    insert(data: Fields | Fields[], config?: OperationConfig): Transaction {
      const items = [data].flat()
      if (!getActiveTransaction()) {
        return toTransaction(
          collection,
          writing,
          (draft) => items.forEach((item) => draft.put(model, item, 'insert')),
          config,
        )
      }
      if (!model.validate) return inTransaction([], [], () => insert(data, config))
      const rows = items.map((item) => prepareInsert(model, item))
      const outputs = rows.map(({ key, value }) => outputRow(model, key, value) ?? value)
      const values = rows.map(({ value }) => value)
      return inTransaction(reach(rows.map(({ key }) => key)), values, () => insert(outputs, config))
    },
    update(keys: Keys, ...rest: [Recipe] | [OperationConfig, Recipe]): Transaction {
      const [config, given] = rest.length === 2 ? rest : [{}, rest[0]]
      const recipe = (drafts: Fields[]): unknown => given((Array.isArray(keys) ? drafts : drafts[0]) as never)
      const list = reach(keys)
      if (!getActiveTransaction()) {
        return toTransaction(collection, writing, (draft) => draft.update(model, list, recipe), config)
      }
      if (!model.validate) return inTransaction([], [], () => update(list, config, recipe))
      return updateInTransaction(list, config, recipe)
    },
    delete(keys: Keys, config?: OperationConfig): Transaction {
      const list = reach(keys)
      if (getActiveTransaction()) return inTransaction([], [], () => remove(list, config))
      return toTransaction(
        collection,
        writing,
        (draft) => list.forEach((key) => draft.delete(model, key)),
        config,
      )
    },
  })
}
