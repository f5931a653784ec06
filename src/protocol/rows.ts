import type { StandardSchemaV1 } from '@standard-schema/spec'
import { ignore } from '../support/async'
import { messageOf } from '../support/errors'
import { getOrAdd } from '../support/maps'
import type { Model } from './definition'
import { copyJson, isObject, showPath, withValueAt } from './json'
import type { Fields, Path } from './json'
import { passedAs, takeOutput } from './passed-rows'

export type Issues = readonly StandardSchemaV1.Issue[]
export type Checked<Value = Fields> = { value: Value; issues?: undefined } | { issues: Issues }

const failure = (message: string): { issues: Issues } => ({ issues: [{ message }] })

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

/** What is checked: a collection's rows, or a mutator's arguments. */
export interface Subject {
  name: string
  type?: string
  schema?: StandardSchemaV1 | undefined
}

/** The schema is given a copy, so nothing that it or the app does to the result can reach `value`. */
export function validate(schema: Subject['schema'], value: unknown): Checked<unknown> {
  try {
    const result = schema ? schema['~standard'].validate(copyJson(value)) : { value: copyJson(value) }
    if (!(result instanceof Promise)) return result as Checked<unknown>
    result.catch(ignore)
    return failure('the schema threw, or is not synchronous')
  } catch (thrown) {
    return failure(messageOf(thrown))
  }
}

export function runSchema({ schema }: Subject, value: unknown): Checked {
  const result = validate(schema, value)
  return result.issues || isObject(result.value) ? (result as Checked) : failure('a row must be an object')
}

/** The fields that `migrate` has been seen to remove. A handler's clients can make any up, so there is a limit. */
const removed = new WeakMap<Model, Set<string>>()
const MOST_REMOVED = 100

export const removedFields = (model: Model): Set<string> => getOrAdd(removed, model, () => new Set())

/** A wire row of any release in today's form, less the fields that `migrate` left `undefined`. */
export function runMigrate(model: Model, row: Fields): Checked {
  const { migrate } = model
  if (!migrate) return { value: row }
  try {
    const value = migrate(copyJson(row))
    if (!isObject(value) || value instanceof Promise)
      return failure('migrate must return the row, and be synchronous')
    const names = removedFields(model)
    for (const name in row) if (!(name in value) && names.size < MOST_REMOVED) names.add(name)
    return { value: copyJson(value) }
  } catch (thrown) {
    return failure(`migrate threw: ${messageOf(thrown)}`)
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

/** As `checkRow`, for a row that any release may have written, and that the app may trust. It returns a copy. */
export function checkStreamRow(model: Model, key: string, row: Fields): Checked {
  const current = runMigrate(model, row)
  if (current.issues) return current
  const output = takeOutput(model, key, current.value)
  if (output) return { value: output }
  return model.validate ? checkRow(model, key, current.value) : { value: copyJson(current.value) }
}

/** Why collections cannot show this wire row, if they cannot. */
export function issuesOf(model: Model, key: string, row: Fields): Issues | undefined {
  const current = runMigrate(model, row)
  if (current.issues) return current.issues
  const mayFail = model.validate && model.schema && !passedAs(model, key, current.value)
  return mayFail ? checkRow(model, key, current.value).issues : undefined
}

export const isReadable = (model: Model, key: string, row: Fields): boolean => !issuesOf(model, key, row)

/** A row with its key and no local fields. It is that very object, where nothing had to change. */
export const bareRow = (model: Model, key: string, value: Fields): Fields =>
  withKey(model, key, withoutLocalFields(value))

/** TanStack DB copies a row's own fields, so the getters and methods of its class become fields. */
function withClassMembers(row: Fields): Fields {
  let fields = row
  const parentOf = (value: object): object | null => Object.getPrototypeOf(value) as object | null
  for (
    let owner = parentOf(row);
    owner && owner !== Object.prototype && parentOf(owner);
    owner = parentOf(owner)
  ) {
    if (fields === row) fields = { ...row }
    for (const name of Object.getOwnPropertyNames(owner)) {
      if (name === 'constructor' || Object.hasOwn(fields, name)) continue
      try {
        const member = row[name]
        fields[name] = typeof member === 'function' ? member.bind(row) : member
      } catch {
        // A getter may hold only for some rows, and must not keep the others from showing.
      }
    }
  }
  return fields
}

/** The schema's output as collections show it. */
export const shownRow = (model: Model, key: string, output: Fields): Fields =>
  bareRow(model, key, withClassMembers(output))

/** A row in its wire form as collections show it, or nothing if it fails the schema. */
export function outputRow(model: Model, key: string, value: Fields): Fields | undefined {
  const result = checkStreamRow(model, key, value)
  return result.issues ? undefined : shownRow(model, key, result.value)
}

export const pathOf = (issue: StandardSchemaV1.Issue): Path =>
  issue.path?.map((step) => (typeof step === 'object' ? step.key : step)) ?? []

export const showIssues = (model: Subject, issues: Issues): string =>
  issues
    .slice(0, 5)
    .map((issue) => `${showPath([model.name, ...pathOf(issue)])}: ${issue.message}`)
    .join('; ')
