import type { OperationConfig, PendingMutation, Transaction } from '@tanstack/db'
import type { Write } from '../outbox/promises'
import { editRows, notFound } from '../protocol/draft'
import type { Draft, RowEdit } from '../protocol/draft'
import type { Model } from '../protocol/definition'
import { jsonEqual } from '../protocol/json'
import type { Fields } from '../protocol/json'
import { outputRow } from '../protocol/rows'
import { prepareInsert } from '../protocol/written-rows'
import { diff } from '../protocol/patches'
import type { View } from '../replica/view'
import { setDatabaseOf } from './closing'
import type { Feed } from './feed'
import { amendMutations, globalKeyOf, heldRow, joinedTransaction, untrackedTransaction } from './internals'
import type { RowCollection } from './internals'

interface Writing {
  view: View
  start(): void
  /** A `_seq` that sorts after every change so far. */
  nextSeq(): number
  write(fill: (draft: Draft) => void): Write & { edits: RowEdit[] }
  discard(id: string): void
}

type Recipe = (draft: never) => unknown
type Keys = string | string[]

/** A TanStack transaction for a write of ours. */
function toTransaction(
  collection: RowCollection,
  writing: Writing,
  fill: (draft: Draft) => void,
  config: OperationConfig | undefined,
): Transaction {
  const { id, saved, edits } = writing.write(fill)
  const transaction = untrackedTransaction(
    id,
    saved,
    () => writing.discard(id),
    () => edits.map(toMutation),
  )
  const { createdAt } = transaction
  const toMutation = ({ model, key, before, after }: RowEdit): PendingMutation => {
    const [original, modified] = [before, after ?? before].map(
      (row) => (row && outputRow(model, key, row)) ?? {},
    )
    const names = before && after ? diff(before, after).map(({ path: [name = ''] }) => name) : undefined
    return {
      mutationId: `${id}:${key}`,
      type: !after ? 'delete' : before ? 'update' : 'insert',
      key,
      globalKey: globalKeyOf(collection, key),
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
  return transaction
}

/** Sends a collection's `insert`, `update` and `delete` to the outbox, except inside a TanStack transaction. */
export function routeMutations(feed: Feed, model: Model, writing: Writing): void {
  const { view, start, nextSeq } = writing
  const { collection } = feed
  setDatabaseOf(collection, view)
  const { insert, delete: remove } = collection
  const update = collection.update.bind(collection) as (
    keys: string[],
    config: OperationConfig,
    recipe: (drafts: Fields[]) => void,
  ) => Transaction
  /** The wire form of the rows that TanStack transactions hold. */
  const wireForms = new WeakMap<object, Fields>()

  function inTransaction(
    transaction: Transaction,
    mutate: () => Transaction,
    values?: Map<string, Fields | undefined>,
  ): Transaction {
    start()
    // The row that shows afterwards will not do: it may be another transaction's, or the synced one.
    const amend = (mutation: PendingMutation): void => {
      if (mutation.collection.id !== collection.id) return
      const _seq = nextSeq()
      mutation.modified = {
        ...mutation.modified,
        _seq,
        ...(mutation.type === 'insert' && { _firstSeq: _seq }),
      }
      const value = values?.get(mutation.key as string)
      if (value) wireForms.set(mutation.modified, value)
    }
    return amendMutations(transaction, amend, mutate)
  }

  function updateInTransaction(
    transaction: Transaction,
    keys: string[],
    config: OperationConfig,
    recipe: (drafts: Fields[]) => void,
  ) {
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
    return inTransaction(
      transaction,
      () => update(keys, config, copyChanges),
      new Map(keys.map((key, index) => [key, values[index]])),
    )
  }

  /** TanStack compares a draft with the row that it holds, whose arrays and objects the app may have changed in place. */
  function restoreHeld(key: string): void {
    const held = heldRow(collection, key)
    const value = held && (held === view.row(model, key) ? view.value(model.type, key) : wireForms.get(held))
    const intact = value && outputRow(model, key, value)
    if (!intact) return
    for (const name of Object.keys(value))
      if (typeof held[name] === 'object' && !jsonEqual(held[name], intact[name])) held[name] = intact[name]
  }

  const toList = (keys: Keys): string[] => [keys].flat().map(String)

  function toOutbox(fill: (draft: Draft) => void, config: OperationConfig | undefined): Transaction {
    feed.wake()
    return toTransaction(collection, writing, fill, config)
  }

  // Where the stream's rows are trusted, TanStack has the schema and checks its own transactions.
  Object.assign(collection, {
    insert(data: Fields | Fields[], config?: OperationConfig): Transaction {
      const items = [data].flat()
      const joined = joinedTransaction()
      if (!joined)
        return toOutbox((draft) => items.forEach((item) => draft.put(model, item, 'insert')), config)
      if (!model.validate) {
        feed.reach(joined, items.map(collection.config.getKey))
        return inTransaction(joined, () => insert(data, config))
      }
      const rows = items.map((item) => prepareInsert(model, item))
      const outputs = rows.map(({ key, value }) => outputRow(model, key, value) ?? value)
      const values = new Map(rows.map(({ key, value }) => [key, value]))
      feed.reach(joined, [...values.keys()])
      return inTransaction(joined, () => insert(outputs, config), values)
    },
    update(keys: Keys, ...rest: [Recipe] | [OperationConfig, Recipe]): Transaction {
      const [config, given] = rest.length === 2 ? rest : [{}, rest[0]]
      const recipe = (drafts: Fields[]): unknown => given((Array.isArray(keys) ? drafts : drafts[0]) as never)
      const list = toList(keys)
      const joined = joinedTransaction()
      if (!joined) return toOutbox((draft) => draft.update(model, list, recipe), config)
      feed.reach(joined, list)
      list.forEach(restoreHeld)
      if (!model.validate) return inTransaction(joined, () => update(list, config, recipe))
      return updateInTransaction(joined, list, config, recipe)
    },
    delete(keys: Keys, config?: OperationConfig): Transaction {
      const list = [...new Set(toList(keys))]
      const joined = joinedTransaction()
      if (!joined) return toOutbox((draft) => list.forEach((key) => draft.delete(model, key)), config)
      feed.reach(joined, list)
      start()
      return remove(list, config)
    },
  })
}
