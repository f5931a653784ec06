// Which fields of a row its schema passes over. No collection shows them and no check sees them, so none is written.
//
// A Standard Schema does not list its fields. Usually the output has every field of the input, and that settles it. One
// that the output lacks was either dropped or used by a transform, so the schema is run without it, and with nonsense in
// its place. If neither changes the result, the schema does not know it. Fields are tried together, and a group that
// makes a difference is split, so a row takes a few runs however many fields it has. In doubt a field is kept.
import { isObject, isPlain, jsonEqual, valueAt, withFields } from './json'
import type { Fields, Path } from './json'
import { pathOf } from './rows'
import type { Checked } from './rows'

/** Runs a schema on a wire row. */
export type Parse = (row: Fields) => Checked

/** A value of the input, and what stands at its path in the output. */
interface Place {
  path: Path
  given: unknown
  parsed?: unknown
}

/** No JSON holds it, and no schema of a JSON type takes it. */
const NONSENSE = NaN
const MOST_TRIALS = 64

const pathId = (path: Path): string => JSON.stringify(path)

const fieldsOf = ({ path, given, parsed }: Place): Place[] =>
  Object.entries(given as Fields).map(([name, field]) => ({
    path: [...path, name],
    given: field,
    parsed: valueAt(parsed, [name]),
  }))

/** The paths that issues name, and all that lie above them. */
function pathsNamedBy({ issues = [] }: Checked): Set<string> {
  const paths = issues.map(pathOf)
  return new Set(paths.flatMap((path) => path.map((_, at) => pathId(path.slice(0, at + 1)))))
}

/** A text for each field of an output, which may hold more than JSON can. It throws on a cycle. */
function textsOf(output: Fields): Map<string, string> {
  const convert = (_: string, value: unknown): unknown =>
    value instanceof Map || value instanceof Set
      ? [...value]
      : typeof value === 'bigint' || Number.isNaN(value)
        ? [String(value)]
        : value
  return new Map(Object.entries(output).map(([name, value]) => [name, JSON.stringify(value, convert)]))
}

/** Whether a trial gave `output` again. A field that differs between two runs on the row itself says nothing. */
function isSameOutput(output: Fields, trial: Checked, runAgain: () => Checked): boolean {
  if (trial.issues) return false
  try {
    const [first, tried] = [textsOf(output), textsOf(trial.value)]
    const changed = [...first.keys(), ...tried.keys()].filter((name) => first.get(name) !== tried.get(name))
    const again = changed.length ? runAgain() : trial
    const last = again.issues ? first : textsOf(again.value)
    return changed.every((name) => first.get(name) !== last.get(name))
  } catch {
    return false
  }
}

/**
 * The paths of the fields in `row` that the schema does not know. `output` is what `parse` made of it. Fields that are the
 * same in `other`, another version of the row, are not looked into.
 */
export function unknownFields(parse: Parse, row: Fields, output: Fields, other?: Fields): Path[] {
  const isUnchanged = ({ path, given }: Place): boolean =>
    !!other && path.every((step) => typeof step === 'string') && jsonEqual(given, valueAt(other, path))
  const unknown = new Set<Place>()
  let [missing, reshaped]: [Place[], Place[]] = [[], []]
  let trials = 0

  const tryWith = (places: Place[], value: unknown): Checked => {
    const fields = places.map(({ path }) => [path, value] as const)
    return parse(withFields(row, fields))
  }

  function visit(place: Place): void {
    const { path, given, parsed } = place
    if (Array.isArray(given)) {
      given.forEach((item: unknown, at) => {
        if (typeof item === 'object')
          visit({ path: [...path, at], given: item, parsed: valueAt(parsed, [at]) })
      })
    } else if (isObject(given) && isPlain(parsed)) visitFields(place)
    else if (isObject(given)) reshaped.push(place)
  }

  function visitFields({ path, given, parsed }: Place): void {
    for (const [name, field] of Object.entries(given as Fields)) {
      const kept = valueAt(parsed, [name])
      if (kept === field) continue
      const place = { path: [...path, name], given: field, parsed: kept }
      if (isUnchanged(place)) continue
      // A value that the schema has replaced, as `catch` does, is no better known than one that it has dropped.
      if (typeof kept !== 'object' || !kept) missing.push(place)
      else visit(place)
    }
  }

  function sift(places: Place[]): void {
    if (!places.length || ++trials > MOST_TRIALS) return
    const spoiled = tryWith(places, NONSENSE)
    const named = pathsNamedBy(spoiled)
    const unnamed = places.filter(({ path }) => !named.has(pathId(path)))
    if (unnamed.length < places.length) return sift(unnamed)
    const isSame = (trial: Checked): boolean => isSameOutput(output, trial, () => parse(row))
    if (isSame(spoiled) && isSame(tryWith(places, undefined))) places.forEach((place) => unknown.add(place))
    else if (places.length > 1) {
      sift(places.slice(0, places.length >> 1))
      sift(places.slice(places.length >> 1))
    }
  }

  visitFields({ path: [], given: row, parsed: output })
  while (missing.length || reshaped.length) {
    const [fields, objects] = [missing.sort((a, b) => a.path.length - b.path.length), reshaped]
    ;[missing, reshaped] = [[], []]
    sift(fields)
    for (const place of fields) if (!unknown.has(place)) visit(place)
    // What an object became may keep it out of sight, so it is looked into only if the schema checks its fields.
    const named = objects.length ? pathsNamedBy(tryWith(objects.flatMap(fieldsOf), NONSENSE)) : undefined
    for (const place of objects)
      if (fieldsOf(place).some(({ path }) => named?.has(pathId(path)))) visitFields(place)
  }
  return [...unknown].map(({ path }) => path)
}
