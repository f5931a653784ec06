import type { Model, RowDraft, RowInput, RowOutput, StateOptions } from './definition'
import type { Draft } from './draft'
import type { Fields } from './json'

/** A row with no `readonly`, at any depth. */
type Writable<T> = T extends Date | ((...args: never[]) => unknown)
  ? T
  : T extends object
    ? { -readonly [Name in keyof T]: Writable<T[Name]> }
    : T

/** One collection inside `db.write` or a mutator. It sees the earlier changes of the same write. */
export interface RowWriter<Input, Output, Edited = Input> {
  get(key: string | number): Output | undefined
  /**
   * The rows whose fields equal those of `where`, in the order of their keys.
   * @example tx.issues.find({ projectId, status: 'open' })
   */
  find(where: Partial<Output>): Output[]
  /** Throws `duplicate-key` if the row exists. */
  insert(row: Input): void
  /** Inserts the row, or replaces all of its fields. */
  upsert(row: Input): void
  /**
   * Keeps only the fields that the recipe changes. Throws `row-not-found` if there is no such row.
   * @example tx.todos.update(id, (todo) => void todo.likes++)
   */
  update(key: string | number, recipe: (draft: Writable<Edited>) => void): void
  /** Throws `row-not-found` if there is no such row. */
  delete(key: string | number): void
}

/** What a recipe of `db.write`, or a mutator, is given. */
export type WriteTransaction<State extends StateOptions> = {
  [Name in keyof State]: RowWriter<RowInput<State[Name]>, RowOutput<State[Name]>, RowDraft<State[Name]>>
}

export function transactionOf(
  draft: Draft,
  models: readonly Model[],
): Record<string, RowWriter<Fields, Fields>> {
  const writerFor = (model: Model): RowWriter<Fields, Fields> => ({
    get: (key) => draft.get(model, String(key)),
    find: (where) => draft.find(model, { ...where }),
    insert: (row) => draft.put(model, row, 'insert'),
    upsert: (row) => draft.put(model, row, 'upsert'),
    update: (key, recipe) => draft.update(model, [String(key)], ([row]) => recipe(row as Fields)),
    delete: (key) => draft.delete(model, String(key)),
  })
  return Object.fromEntries(models.map((model) => [model.name, writerFor(model)]))
}
