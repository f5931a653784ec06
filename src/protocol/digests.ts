// The events that `send` is given pass through the app's API, which may change their `value`, as to stamp a time or cap a
// number. Readers apply only `edits`, and would miss that. So such an event has a digest of each field as it was given,
// and a field that no longer has its digest counts as one more edit.
import { fnv1a } from '../support/fnv1a'
import type { FieldEdit } from './events'
import { canonicalJson, valueAt } from './json'
import type { Fields } from './json'

export function digestsOf(value: Fields): Record<string, number> {
  const fields = Object.entries(value).filter(([, field]) => field !== undefined)
  return Object.fromEntries(fields.map(([name, field]) => [name, fnv1a(canonicalJson(field)) >>> 0]))
}

/** An edit for each top-level field that was added, changed or removed since `given` was taken. */
export function amendmentsOf(value: Fields, given: Fields): FieldEdit[] {
  const now = digestsOf(value)
  return Object.keys({ ...given, ...now })
    .map((name) => ({ path: [name] }))
    .filter(({ path }) => valueAt(given, path) !== valueAt(now, path))
}
