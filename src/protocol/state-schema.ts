import type { StandardSchemaV1 } from '@standard-schema/spec'
import { ANY_ROW, toModels } from './definition'
import type { CollectionDefinition, FitsSchema, InputOf, Model, StateOptions } from './definition'
import type { ChangeEvent, Operation } from './events'
import { valueAt } from './json'
import { checkGivenFields, knownPart } from './partial-rows'
import { checkRow, runSchema, withoutLocalFields } from './rows'
import { keyOf, requireValid, toWire, withDefaults, withKnownChanges } from './written-rows'

interface EventParts {
  /** Default: the primary key of the value. */
  key?: string
  /** Such as `txid` and `timestamp`. */
  headers?: Record<string, string>
}

/** Builds checked change events for one collection. */
export interface CollectionEventHelpers<T, Update = T> {
  insert: (parts: EventParts & { value: T }) => ChangeEvent<T>
  update: (parts: EventParts & { value: Update; oldValue?: Update }) => ChangeEvent<Update>
  upsert: (parts: EventParts & { value: T }) => ChangeEvent<T>
  delete: (parts: EventParts & { oldValue?: T }) => ChangeEvent<T>
}

/** A definition together with its event builders. */
export type CollectionWithHelpers<T = unknown> = CollectionDefinition<T> & CollectionEventHelpers<T>

/** What `createStateSchema` returns. */
export type StateSchema<T> = {
  [Name in keyof T]: T[Name] & {
    schema: 'schema' extends keyof T[Name]
      ? NonNullable<T[Name]['schema']>
      : StandardSchemaV1<Record<string, unknown>>
    type: string
    primaryKey: 'primaryKey' extends keyof T[Name] ? string : 'key'
  } & CollectionEventHelpers<
      InputOf<T[Name]>,
      T[Name] extends { updates: 'merge' } ? Partial<InputOf<T[Name]>> : InputOf<T[Name]>
    >
}

function buildEvent(
  model: Model,
  operation: Operation,
  parts: EventParts & { value?: unknown; oldValue?: unknown },
): ChangeEvent {
  const subject = operation === 'delete' ? parts.oldValue : parts.value
  const prepare = (input: unknown, isNew: boolean): unknown => {
    if (input === undefined && !isNew) return input
    const isPartial = model.merge && operation === 'update'
    // Readers of such a collection run no schema, so the row is checked as given and left alone.
    if (!model.validate) {
      if (isPartial) checkGivenFields(model, input)
      else requireValid(model, runSchema(model, input), undefined)
      return withoutLocalFields(input)
    }
    const wire = toWire(model, input)
    if (isPartial) {
      checkGivenFields(model, wire)
      return knownPart(model, wire)
    }
    const key = parts.key ?? valueAt(wire, [model.primaryKey])
    const checked = typeof key === 'string' ? checkRow(model, key, wire) : runSchema(model, wire)
    const output = requireValid(model, checked, input)
    const filled = isNew
      ? withDefaults(model, wire, parts.key ? { ...output, [model.primaryKey]: undefined } : output)
      : wire
    return withKnownChanges(model, String(key ?? valueAt(filled, [model.primaryKey])), {
      row: filled,
      output,
    })
  }
  const isNew = operation === 'insert' || operation === 'upsert'
  const value = operation === 'delete' ? undefined : prepare(subject ?? null, isNew)
  const oldValue = prepare(parts.oldValue, false)
  return {
    type: model.type,
    key: keyOf(model, parts.key === undefined ? (value ?? oldValue) : { [model.primaryKey]: parts.key }),
    ...(value !== undefined && { value }),
    ...(oldValue !== undefined && { old_value: oldValue }),
    headers: { ...parts.headers, operation },
  }
}

/**
 * Declares the collections of a stream, and gives each its event builders.
 * @example
 * const state = createStateSchema({
 *   todos: { schema: todo, type: 'todo', primaryKey: 'id', fields: { likes: 'counter' } },
 * })
 */
export function createStateSchema<const T extends { [Name in keyof T]: FitsSchema<T[Name]> }>(
  collections: T,
): StateSchema<T> {
  const definitions = collections as StateOptions
  const entries = toModels(definitions).map((model) => {
    const builder = (operation: Operation) => (parts: EventParts) => buildEvent(model, operation, parts)
    const collection = {
      ...definitions[model.name],
      schema: model.schema ?? ANY_ROW,
      type: model.type,
      primaryKey: model.primaryKey,
      insert: builder('insert'),
      update: builder('update'),
      upsert: builder('upsert'),
      delete: builder('delete'),
    }
    return [model.name, collection]
  })
  return Object.fromEntries(entries) as StateSchema<T>
}
