// The names that a counter or a set had in earlier releases.
//
// Release 2 renames `likes` to `votes`, and inserts `{ votes: 5 }`. Release 1 is still in use. It finds no `likes`, adds
// one, and leaves `{ votes: 5, likes: 1 }`, which `migrate` reads as 1. So such a field is written under its old names too.
import { getOrAdd } from '../support/maps'
import type { Model } from './definition'
import { jsonEqual } from './json'
import type { Fields } from './json'
import { removedFields, runMigrate } from './rows'

const known = new WeakMap<Model, Map<string, string[]>>()

/** The fields that `migrate` has removed, the words in its text, and the fields that it or its helpers look for in this row. */
function candidates(model: Model, row: Fields): Set<unknown> {
  const { migrate } = model
  const names = new Set<unknown>([...removedFields(model), ...(String(migrate).match(/[\w$]+/g) ?? [])])
  const noting =
    <Result>(trap: (target: Fields, name: PropertyKey) => Result) =>
    (target: Fields, name: PropertyKey) => (names.add(name), trap(target, name))
  try {
    migrate?.(new Proxy(structuredClone(row), { get: noting(Reflect.get), has: noting(Reflect.has) }))
  } catch {
    // Where the row is read, that is reported.
  }
  return names
}

/** The fields whose value `migrate` moves to `field` as it is. They are looked for again once it has removed a new one. */
export function oldNamesOf(model: Model, field: string, row: Fields): string[] {
  const kind = model.migrate && model.fields.get(field)
  if (!kind) return []
  const probe = kind === 'set' ? ['probe'] : 12345
  const isOldName = (name: unknown): name is string =>
    typeof name === 'string' &&
    !Object.hasOwn(row, name) &&
    name !== field &&
    jsonEqual(runMigrate(model, { ...row, [name]: probe }), { value: { ...row, [field]: probe } })
  const byField = getOrAdd(known, model, () => new Map())
  return getOrAdd(byField, `${removedFields(model).size} ${field}`, () =>
    [...candidates(model, row)].filter(isOldName),
  )
}
