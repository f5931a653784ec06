// What a row that the app writes goes through: its JSON form, its key, the schema, and the schema's defaults.
import { StreamDBError } from '../support/errors'
import { getOrAdd } from '../support/maps'
import type { Model } from './definition'
import { isDrawnDefault, isTime } from './draws'
import type { Draws } from './draws'
import {
  copyJson,
  isObject,
  jsonEqual,
  kindOf,
  lengthBound,
  MAX_MESSAGE_LENGTH,
  otherThan,
  setField,
  showPath,
  toJson,
  valueAt,
  withFields,
  withValueAt,
} from './json'
import type { Fields, Path } from './json'
import { upgrade } from './migration'
import { notePassed, passedAs } from './passed-rows'
import { checkRow, pathOf, runSchema, showIssues, shownRow, withoutLocalFields } from './rows'
import type { Checked, Subject } from './rows'
import { corrected, unknownChanges } from './unknown-changes'

/** A due date or an expiry is up to about a year ahead. */
const MOST_DAYS_AHEAD = 400
const DATE_HINT = ' A Date travels as ISO text, so the schema must accept that text, as z.coerce.date() does.'

/** Throws unless the check of a local write passed. `input` is the row as the app gave it. */
export function requireValid<Value>(model: Subject, result: Checked<Value>, input: unknown): Value {
  if (!result.issues) return result.value
  const hint = result.issues.some((issue) => valueAt(input, pathOf(issue)) instanceof Date) ? DATE_HINT : ''
  const message = `Validation failed for ${showIssues(model, result.issues)}.${hint}`
  throw new StreamDBError('invalid-write', message, { cause: result.issues, type: model.type })
}

/** Room for the event around a row. */
const ENVELOPE_LENGTH = 4096

function requireSendable({ name }: Model, wire: Fields): void {
  const limit = MAX_MESSAGE_LENGTH - ENVELOPE_LENGTH
  if (lengthBound(wire) > limit && JSON.stringify(wire).length > limit)
    throw new StreamDBError('too-large', `A row of ${name} exceeds 16 MB. Store large data elsewhere.`)
}

/** `base` is the wire row that `input` is an edit of. The objects that they share stay as they are. */
export function toWire(model: Model, input: unknown, base?: Fields): Fields {
  const wire = toJson(withoutLocalFields(input), [model.name], base)
  if (!isObject(wire)) throw new StreamDBError('invalid-write', `A row of ${model.name} must be an object.`)
  requireSendable(model, wire)
  return wire
}

/** The fields that `output` has and `input` lacks or has as `null`, at any depth. */
function addedPaths(input: Fields, output: Fields): Path[] {
  const found: Path[] = []
  const path: (string | number)[] = []
  function enter(name: string | number, given: unknown, parsed: unknown): void {
    if (typeof parsed !== 'object') return
    path.push(name)
    if (isObject(given) && isObject(parsed)) visitFields(given, parsed)
    else if (Array.isArray(given) && Array.isArray(parsed))
      for (let at = 0; at < parsed.length; at++) enter(at, given[at], parsed[at])
    path.pop()
  }
  function visitFields(given: Fields, parsed: Fields): void {
    for (const name of Object.keys(parsed)) {
      const held = Object.hasOwn(given, name) ? given[name] : undefined
      if (held !== undefined && held !== null) enter(name, held, parsed[name])
      else if (parsed[name] !== undefined && parsed[name] !== held) found.push([...path, name])
    }
  }
  visitFields(input, output)
  return found
}

/** What a field that the schema added is: a default in one of its two wire forms, one that has none, or no default. */
type Added = 'json' | 'time' | 'unsendable' | 'derived'

/**
 * A Standard Schema does not list its defaults. So a field that it added counts as one
 * if the schema gives that value back when handed it, and not when handed something else.
 */
function classify(model: Subject, wire: Fields, output: Fields, path: Path): Added {
  const [held, value] = [valueAt(output, path), jsonAt(output, path)]
  const run = (given: unknown): Checked => runSchema(model, withValueAt(wire, path, given))
  const givesBack = (given: unknown): boolean => {
    const result = run(given)
    return !result.issues && jsonEqual(jsonAt(result.value, path), value)
  }
  // A value with no JSON form, or one derived from other fields, is left to every reader's schema.
  if (value === undefined || givesBack(otherThan(value))) return 'derived'
  if (givesBack(value)) return 'json'
  const isDate = held instanceof Date
  if (isDate && givesBack(held.getTime())) return 'time'
  const isInput = (): boolean =>
    !!run(NaN).issues?.some((issue) => jsonEqual(pathOf(issue).map(String), path.map(String)))
  return (isDate || !givesBack(undefined)) && isInput() ? 'unsendable' : 'derived'
}

/** Writes the schema's defaults into a row, and lists those that have no wire form. */
function fillDefaults(model: Subject, wire: Fields, output: Fields): { filled: Fields; unsendable: Path[] } {
  let filled = wire
  const unsendable: Path[] = []
  // The items of a list share one verdict on a field, or a long list would take quadratic time.
  const verdicts = new Map<string, Added>()
  for (const path of addedPaths(wire, output)) {
    // The app has written that `null`, so it stays unless every reader would put something else in its place.
    if (valueAt(wire, path) === null && !isDrawnDefault(model, wire, output, path)) continue
    const held = valueAt(output, path)
    const inItems = path.map((step) => (typeof step === 'number' ? 0 : step))
    const field = JSON.stringify([inItems, kindOf(held)])
    const added = getOrAdd(verdicts, field, () => classify(model, filled, output, path))
    if (added === 'unsendable') unsendable.push(path)
    if (added === 'unsendable' || added === 'derived') continue
    if (filled === wire) filled = copyJson(wire)
    const value = added === 'time' ? Number(held) : jsonAt(output, path)
    setField(valueAt(filled, path.slice(0, -1)) as Fields, path.at(-1) as string, value)
  }
  return { filled, unsendable }
}

/** A new row with its defaults, so that a random one is drawn only once. */
export function withDefaults(model: Subject, wire: Fields, output: Fields): Fields {
  const { filled, unsendable } = fillDefaults(model, wire, output)
  const [path] = unsendable
  if (!path) return filled
  const remedy = valueAt(output, path) instanceof Date ? DATE_HINT : ' Give the field a value.'
  const message = `The default of ${showPath([model.name, ...path])} cannot be sent, so every reader would draw its own.${remedy}`
  throw new StreamDBError('invalid-write', message, { type: model.type })
}

/** An existing row with the defaults that collections show in it, as far as they have a wire form. */
export function withKnownDefaults(model: Model, key: string, wire: Fields): Fields {
  if (!model.validate || !model.schema || passedAs(model, key, wire)?.isComplete) return wire
  const result = checkRow(model, key, wire)
  return result.issues ? wire : fillDefaults(model, wire, result.value).filled
}

/** `row` with the fields that its schema does not know as `before` has them. `output` is the schema's for `row`. */
export function withKnownChanges(
  model: Model,
  key: string,
  { row, output, before }: { row: Fields; output: Fields; before?: Fields },
  draws?: Draws,
): Fields {
  if (!model.schema) return row
  const parse = (given: Fields): Checked => {
    const result = checkRow(model, key, given)
    return result.issues ? result : { value: shownRow(model, key, result.value) }
  }
  const corrections = unknownChanges(parse, row, shownRow(model, key, output), before).filter(
    ([[name]]) => name !== model.primaryKey,
  )
  for (const [path] of corrections) if (valueAt(row, path) !== undefined) draws?.noteDropped(model, path)
  return corrected(row, corrections)
}

/**
 * The defaults that an edit must write into the objects that it adds. A drawn one would differ for every reader, as may a
 * time in the near future, and a list's items are written whole. Any other is left out, so that it does not undo a peer's edit of that field.
 */
function withNeededDefaults(model: Model, edited: Fields, output: Fields, draws: Draws | undefined): Fields {
  const { filled } = fillDefaults(model, edited, output)
  if (filled === edited) return edited
  const paths = addedPaths(edited, filled).filter(
    (path) =>
      path.some((step) => typeof step === 'number') ||
      isTime(valueAt(filled, path), MOST_DAYS_AHEAD) ||
      isDrawnDefault(model, edited, filled, path),
  )
  const values = draws?.reuse(model, edited, filled, paths) ?? filled
  const fields = paths.map((path) => [path, valueAt(values, path)] as const)
  return paths.length ? withFields(edited, fields) : edited
}

/**
 * An edited row as it is to be written: with the fields that the schema does not know as `base` has them, and with the
 * defaults that it needs. It throws unless that passes the schema. `input` is the row as the recipe left it.
 */
export function prepareEdit(
  model: Model,
  key: string,
  { base, edited, input }: { base: Fields; edited: Fields; input: unknown },
  draws?: Draws,
): Fields {
  if (!model.schema) return edited
  const check = (row: Fields): Fields => requireValid(model, checkRow(model, key, row), input)
  let output = check(edited)
  const filled = model.validate ? withNeededDefaults(model, edited, output, draws) : edited
  if (filled !== edited) output = check(filled)
  const value = withKnownChanges(model, key, { row: filled, output, before: base }, draws)
  if (value !== filled) output = check(value)
  if (model.validate) notePassed(model, key, { value, output, isComplete: !addedPaths(value, output).length })
  return value
}

function jsonAt(row: Fields, path: Path): unknown {
  try {
    return toJson(valueAt(row, path) ?? null, path)
  } catch {
    return undefined
  }
}

export function keyOf(model: Model, value: unknown): string {
  const key = valueAt(value, [model.primaryKey])
  if (typeof key === 'number' || (typeof key === 'string' && key)) return String(key)
  if (key === undefined && isObject(value)) {
    const message =
      `This row of ${model.name} has no field "${model.primaryKey}", which is the collection's primaryKey. ` +
      `Its fields are: ${Object.keys(value).slice(0, 20).join(', ') || 'none'}. ` +
      'Correct primaryKey in createStateSchema, or give the row that field.'
    throw new StreamDBError('invalid-write', message, { type: model.type })
  }
  const field = `${model.name}.${model.primaryKey}`
  throw new StreamDBError('invalid-write', `The key ${field} must be a non-empty string or a number.`)
}

/**
 * A new row in its wire form: checked, with its defaults, and without the fields that the schema does not know.
 * It keeps those of `replaced`, the row under its key, since a newer release may have stored them.
 */
export function prepareInsert(
  model: Model,
  input: unknown,
  { draws, replaced }: { draws?: Draws; replaced?: (key: string) => Fields | undefined } = {},
): { key: string; value: Fields } {
  const wire = toWire(model, input)
  const hasKey = Object.hasOwn(wire, model.primaryKey)
  const checked = hasKey ? checkRow(model, keyOf(model, wire), wire) : runSchema(model, wire)
  const output = requireValid(model, checked, input)
  const filled = withDefaults(model, wire, output)
  const reused =
    draws && filled !== wire ? draws.reuse(model, wire, filled, addedPaths(wire, filled)) : filled
  // Earlier draws came with the call, so they are checked as the rest of the row was.
  if (reused !== filled) return prepareInsert(model, reused, { draws, replaced })
  const key = keyOf(model, filled)
  const old = replaced?.(key)
  const before = old && upgrade(model, old)
  return { key, value: withKnownChanges(model, key, { row: filled, output, before }, draws) }
}
