import type { StandardSchemaV1 } from '@standard-schema/spec'
import { requireOption } from '../support/errors'

/** One collection of a stream, as it is declared. `Input` is a row on the wire; `Output` is a row in the collection. */
export interface CollectionOptions<Input = unknown, Output = Input> {
  /** Any synchronous Standard Schema. It checks rows from the stream, and local writes in their JSON form. */
  schema?: StandardSchemaV1<Input, Output>
  /** The event type on the wire. Default `state:<name>`. */
  type?: string
  /** The row field that holds the key. Default `key`. */
  primaryKey?: string
  /** `'merge'` is for producers whose `update` carries only the changed top-level fields. */
  updates?: 'replace' | 'merge'
  /** `false` trusts rows from the stream: the schema neither checks nor transforms them. */
  validate?: boolean
  /** `'on-demand'` hands TanStack DB only the rows that live queries ask for. */
  syncMode?: 'eager' | 'on-demand'
}

/** A collection with its schema, type and key spelled out, as `createStateSchema` returns it. */
export interface CollectionDefinition<Input = unknown, Output = Input> extends CollectionOptions<
  Input,
  Output
> {
  schema: StandardSchemaV1<Input, Output>
  type: string
  primaryKey: string
}

/** The collections of a stream, by name, as they are declared. */
export type StateOptions = Record<string, CollectionOptions>

/** The collections of a stream, by name, as `createStateSchema` returns them. */
export type StreamStateDefinition = Record<string, CollectionDefinition>

/** The `schema` of a collection that was declared with none. */
export const ANY_ROW: StandardSchemaV1 = {
  '~standard': { version: 1, vendor: 'streamdb', validate: (value) => ({ value }) },
}

type SchemaSide<Definition, Side extends 'input' | 'output'> = 'schema' extends keyof Definition
  ? NonNullable<Definition['schema']> extends StandardSchemaV1<infer Input, infer Output>
    ? { input: Input; output: Output }[Side]
    : Record<string, unknown>
  : Record<string, unknown>

type KeyName<Definition> = 'primaryKey' extends keyof Definition ? Definition['primaryKey'] : 'key'

/** Adds the key field where the schema does not declare it. */
export type WithKey<Definition, Value> =
  KeyName<Definition> extends infer Name extends string
    ? string extends Name
      ? Value & object
      : Name extends keyof Value
        ? Value & object
        : Value & Record<Name, string>
    : Value & object

export type InputOf<Definition> = SchemaSide<Definition, 'input'>
export type OutputOf<Definition> = SchemaSide<Definition, 'output'>

/** A definition with its defaults filled in. */
export interface Model {
  name: string
  type: string
  primaryKey: string
  schema: StandardSchemaV1 | undefined
  merge: boolean
  validate: boolean
  onDemand: boolean
}

export function toModels(state: StateOptions): Model[] {
  const types = new Set<string>()
  return Object.entries(state).map(([name, definition]) => {
    const schema = definition.schema === ANY_ROW ? undefined : definition.schema
    const { type = `state:${name}`, primaryKey = 'key' } = definition
    const { updates = 'replace', validate = true, syncMode = 'eager' } = definition
    requireOption(!schema || schema['~standard'], `${name}.schema must be a Standard Schema.`)
    requireOption(['replace', 'merge'].includes(updates), `${name}.updates must be 'replace' or 'merge'.`)
    requireOption(
      ['eager', 'on-demand'].includes(syncMode),
      `${name}.syncMode must be 'eager' or 'on-demand'.`,
    )
    requireOption(!types.has(type), `Duplicate event type "${type}": give ${name} a type of its own.`)
    types.add(type)
    const onDemand = syncMode === 'on-demand'
    return { name, type, primaryKey, schema, merge: updates === 'merge', validate, onDemand }
  })
}
