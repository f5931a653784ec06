import type { StandardSchemaV1 } from '@standard-schema/spec'
import { ignore } from '../support/async'
import { messageOf } from '../support/errors'
import type { Model } from './definition'
import { isObject, showPath, withValueAt } from './json'
import type { Fields, Path } from './json'

export type Issues = readonly StandardSchemaV1.Issue[]
export type Checked = { value: Fields; issues?: undefined } | { issues: Issues }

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

export const pathOf = (issue: StandardSchemaV1.Issue): Path =>
  issue.path?.map((step) => (typeof step === 'object' ? step.key : step)) ?? []

export const showIssues = (model: Model, issues: Issues): string =>
  issues
    .slice(0, 5)
    .map((issue) => `${showPath([model.name, ...pathOf(issue)])}: ${issue.message}`)
    .join('; ')
