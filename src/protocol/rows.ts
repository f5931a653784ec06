import type { StandardSchemaV1 } from '@standard-schema/spec'
import { ignore } from '../support/async'
import { messageOf, StreamDBError } from '../support/errors'
import type { Model } from './definition'
import { isObject, jsonEqual, MAX_MESSAGE_LENGTH, showPath, toJson, valueAt, withValueAt } from './json'
import type { Fields, Path } from './json'

export type Issues = readonly StandardSchemaV1.Issue[]
type Checked = { value: Fields; issues?: undefined } | { issues: Issues }

const LOCAL_FIELDS = ['$hasPendingWrites', '$synced', '$origin', '$key', '$collectionId', '_seq', '_firstSeq']

/** Runs for every row, so it looks at first characters before it compares names. */
function hasLocalFields(value: Fields): boolean {
  for (const name in value)
    if ((name[0] === '$' || name[0] === '_') && LOCAL_FIELDS.includes(name)) return true
  return false
}

/** Drops the fields that only this device may set. */
export function withoutLocalFields<T>(value: T): T {
  if (!isObject(value) || !hasLocalFields(value)) return value
  return Object.fromEntries(Object.entries(value).filter(([name]) => !LOCAL_FIELDS.includes(name))) as T
}

export function runSchema({ schema }: Model, value: unknown): Checked {
  try {
    const result = schema ? schema['~standard'].validate(value) : { value }
    if (result instanceof Promise) {
      result.catch(ignore)
      throw new Error('the schema threw, or is not synchronous')
    }
    if (!result.issues && !isObject(result.value)) throw new Error('a row must be an object')
    return result as Checked
  } catch (thrown) {
    return { issues: [{ message: messageOf(thrown) }] }
  }
}

function holdsKey({ primaryKey }: Model, key: string, value: Fields): boolean {
  const held = value[primaryKey]
  return held === key || (typeof held === 'number' && String(held) === key)
}

/** The event's key wins over the row's. It goes in as text, as a number or not at all: as the schema allows. */
export function checkRow(model: Model, key: string, value: Fields): Checked {
  if (holdsKey(model, key, value)) return runSchema(model, value)
  const keyed = (held: unknown): Checked => runSchema(model, withValueAt(value, [model.primaryKey], held))
  const asText = keyed(key)
  if (!asText.issues) return asText
  const others = String(Number(key)) === key ? [Number(key), undefined] : [undefined]
  return others.map(keyed).find((result) => !result.issues) ?? asText
}

const withKey = (model: Model, key: string, value: Fields): Fields =>
  holdsKey(model, key, value) ? value : { ...value, [model.primaryKey]: key }

/** As `checkRow`, except where the app trusts the stream's rows. */
export const checkStreamRow = (model: Model, key: string, value: Fields): Checked =>
  model.validate ? checkRow(model, key, value) : { value }

/** A row with its key and no local fields. It is that very object, where nothing had to change. */
export const bareRow = (model: Model, key: string, value: Fields): Fields =>
  withKey(model, key, withoutLocalFields(value))

/** A row in its wire form as collections show it, or nothing if it fails the schema. */
export function outputRow(model: Model, key: string, value: Fields): Fields | undefined {
  const result = checkStreamRow(model, key, value)
  return result.issues ? undefined : { ...bareRow(model, key, result.value) }
}

const pathOf = (issue: StandardSchemaV1.Issue): Path =>
  issue.path?.map((step) => (typeof step === 'object' ? step.key : step)) ?? []

export const showIssues = (model: Model, issues: Issues): string =>
  issues
    .slice(0, 5)
    .map((issue) => `${showPath([model.name, ...pathOf(issue)])}: ${issue.message}`)
    .join('; ')

const DATE_HINT = ' A Date travels as ISO text, so the schema must accept that text, as z.coerce.date() does.'

/** Throws unless the check of a local write passed. `input` is the row as the app gave it. */
export function requireValid(model: Model, result: Checked, input: unknown): Fields {
  if (!result.issues) return result.value
  const hint = result.issues.some((issue) => valueAt(input, pathOf(issue)) instanceof Date) ? DATE_HINT : ''
  const message = `Validation failed for ${showIssues(model, result.issues)}.${hint}`
  throw new StreamDBError('invalid-write', message, { cause: result.issues, type: model.type })
}

/** Room for the event around a row. */
const ENVELOPE_LENGTH = 4096

export function toWire(model: Model, input: unknown): Fields {
  const wire = toJson(withoutLocalFields(input), [model.name])
  if (!isObject(wire)) throw new StreamDBError('invalid-write', `A row of ${model.name} must be an object.`)
  if (JSON.stringify(wire).length > MAX_MESSAGE_LENGTH - ENVELOPE_LENGTH) {
    throw new StreamDBError('too-large', `A row of ${model.name} exceeds 16 MB. Store large data elsewhere.`)
  }
  return wire
}

function* addedPaths(input: unknown, output: unknown, path: Path): Generator<Path> {
  if (!input || !output || typeof input !== 'object' || typeof output !== 'object') return
  if (Array.isArray(input) !== Array.isArray(output)) return
  for (const [name, child] of Object.entries(output)) {
    if (Object.hasOwn(input, name)) yield* addedPaths((input as Fields)[name], child, [...path, name])
    else if (child !== undefined && !Array.isArray(input)) yield [...path, name]
  }
}

/**
 * Writes the schema's defaults into a new row, so that a random one is drawn only once.
 * A Standard Schema does not list its defaults. So a field that it added counts as one
 * if the schema gives that value back when handed it, and not when handed something else.
 */
export function withDefaults(model: Model, wire: Fields, output: Fields): Fields {
  let filled = wire
  for (const path of addedPaths(wire, output, [])) {
    const [held, value] = [valueAt(output, path), jsonAt(output, path)]
    const run = (given: unknown): Checked => runSchema(model, withValueAt(filled, path, given))
    const givesBack = (given: unknown): boolean => {
      const result = run(given)
      return !result.issues && jsonEqual(jsonAt(result.value, path), value)
    }
    // A value with no JSON form, or one derived from other fields, is left to every reader's schema.
    if (value === undefined || givesBack(otherThan(value))) continue
    const isDate = held instanceof Date
    const form = (isDate ? [value, held.getTime()] : [value]).find(givesBack)
    const isInput = (): boolean =>
      !!run(NaN).issues?.some((issue) => jsonEqual(pathOf(issue).map(String), path))
    if (form !== undefined) filled = withValueAt(filled, path, form) as Fields
    else if ((isDate || !givesBack(undefined)) && isInput()) {
      const remedy = isDate ? DATE_HINT : ' Give the field a value.'
      const message = `The default of ${showPath([model.name, ...path])} cannot be sent, so every reader would draw its own.${remedy}`
      throw new StreamDBError('invalid-write', message, { type: model.type })
    }
  }
  return filled
}

function jsonAt(row: Fields, path: Path): unknown {
  try {
    return toJson(valueAt(row, path) ?? null, path)
  } catch {
    return undefined
  }
}

function otherThan(value: unknown): unknown {
  return typeof value === 'boolean' ? !value : typeof value === 'number' ? value + 1 : '\0'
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

/** A new row in its wire form: checked, and with its defaults. */
export function prepareInsert(model: Model, input: unknown): { key: string; value: Fields } {
  const wire = toWire(model, input)
  const hasKey = Object.hasOwn(wire, model.primaryKey)
  const checked = hasKey ? checkRow(model, keyOf(model, wire), wire) : runSchema(model, wire)
  const value = withDefaults(model, wire, requireValid(model, checked, input))
  return { key: keyOf(model, value), value }
}
