import type { StandardSchemaV1 } from '@standard-schema/spec'
import { requireOption } from '../support/errors'
import { isReserved } from './reserved-types'
import { isObject } from './json'
import type { Fields } from './json'
import type { Untyped } from '../support/untyped'

/** How concurrent changes to a field combine. Where none is named, the later edit wins. */
export type FieldKind = 'counter' | 'set'

/** Marks an option whose literal type is not known, as in generic code, so that it is not held to the schema. */
interface Unchecked {
  readonly '~unchecked'?: never
}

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
  /**
   * Top-level fields whose concurrent changes all count: a number's difference, or an array's added and removed items.
   * @example fields: { likes: 'counter', tags: 'set' }
   */
  fields?: Readonly<Record<string, FieldKind | undefined>> & Unchecked
  /**
   * Turns a wire row of any older release, or a mix of forms, into today's. It must be pure, and leave a current row as it is.
   * @example migrate: ({ title, ...row }) => ({ ...row, summary: title ?? row.summary })
   */
  migrate?: (row: Untyped) => object
  /**
   * `'on-demand'` hands TanStack DB only the rows that live queries ask for.
   * `'lazy'` also leaves rows in the store until a query or a write needs them.
   */
  syncMode?: 'eager' | 'on-demand' | 'lazy'
  /**
   * For a lazy collection. Each index lists fields compared for equality, then at most one for range and order.
   * @example indexes: [['status', 'modified'], ['projectId']]
   */
  indexes?: readonly (readonly string[])[] & Unchecked
  /**
   * Rebuilds the indexes when it changes. Change it with any helper of `migrate`, or transform, that an indexed field
   * depends on. Without it, each start of a collection with either checks the indexes against all rows.
   */
  indexVersion?: string | number
  /** Set by `documents`. A row is seen wherever the row of `collection` is whose key it has in `field`. */
  parent?: Parent
  /** Set by `documents`. It makes the collection's `Extension`, once for each database and handler. */
  extend?: (model: Model, models: readonly Model[]) => object
}

/** The row that another belongs to. */
export interface Parent {
  collection: string
  field: string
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

export const schemaOf = (validate: StandardSchemaV1.Props['validate']): StandardSchemaV1 => ({
  '~standard': { version: 1, vendor: 'streamdb', validate },
})

/** The `schema` of a collection that was declared with none. */
export const ANY_ROW = schemaOf((value) => ({ value }))

type SchemaSide<Definition, Side extends 'input' | 'output'> = 'schema' extends keyof Definition
  ? NonNullable<Definition['schema']> extends StandardSchemaV1<infer Input, infer Output>
    ? { input: Input; output: Output }[Side]
    : Record<string, unknown>
  : Record<string, unknown>

type KeyName<Definition> = 'primaryKey' extends keyof Definition ? Definition['primaryKey'] : 'key'

/** `Advice` is for the first line of a type error, which shows a type's name and arguments. */
type KeyField<Name extends string, _Advice> = { [Field in Name]: string }

/** Adds the key field where the schema does not declare it. */
export type WithKey<Definition, Value> =
  KeyName<Definition> extends infer Name extends string
    ? string extends Name
      ? Value & object
      : Name extends keyof Value
        ? Value & object
        : KeyField<Name, 'Add this field, or set primaryKey to the field that holds the key'> & Value
    : Value & object

export type InputOf<Definition> = SchemaSide<Definition, 'input'>
export type OutputOf<Definition> = SchemaSide<Definition, 'output'>

/** A row as it is written: the schema's input. */
export type RowInput<Definition> = WithKey<Definition, InputOf<Definition>>

export type RowOutput<Definition> = WithKey<Definition, OutputOf<Definition>>

type NeverMissing<Row> = { [Name in keyof Row]-?: undefined extends Row[Name] ? never : Name }[keyof Row]

/** The counters and sets that an insert may leave out, but that a draft always has, since they have a default. */
export type Defaulted<Definition> = Definition extends { fields: infer Kinds }
  ? Exclude<
      keyof Kinds & keyof InputOf<Definition> & NeverMissing<OutputOf<Definition>>,
      NeverMissing<InputOf<Definition>>
    >
  : never

/** A row as an update's recipe is given it. */
export type RowDraft<Definition> = [Defaulted<Definition>] extends [never]
  ? RowInput<Definition>
  : RowInput<Definition> & {
      [Name in Defaulted<Definition>]: Exclude<FieldType<InputOf<Definition>, Name>, undefined>
    }

// Both look into every member of a union, and allow anything where the row's type is not known.
type FieldName<Row> = unknown extends Row ? string : Row extends unknown ? keyof Row : never
type FieldType<Row, Name> = unknown extends Row ? unknown : Name extends keyof Row ? Row[Name] : never

type KindFor<Value> = unknown extends Value
  ? FieldKind
  : Value extends number
    ? 'counter'
    : Value extends readonly unknown[]
      ? 'set'
      : never

type OrAdvice<Kind> = [Kind] extends [never] ? 'This must be a number or an array of the schema' : Kind

type KindsFor<Definition, Row = InputOf<Definition>> = {
  [Name in keyof FieldType<Definition, 'fields'>]: OrAdvice<
    Row extends unknown ? KindFor<FieldType<Row, Name>> : never
  >
}

type IndexedField<Definition> = FieldName<OutputOf<Definition>> | KeyName<Definition> | '_seq' | '_firstSeq'

/** What the schema allows in a definition's `fields` and `indexes`. */
export interface FitsSchema<Definition> extends Omit<CollectionOptions, 'fields' | 'indexes'> {
  fields?: KindsFor<Definition> | Unchecked
  indexes?: readonly (readonly IndexedField<Definition>[])[] | Unchecked
}

/** A definition with its defaults filled in. */
export interface Model {
  name: string
  type: string
  primaryKey: string
  schema: StandardSchemaV1 | undefined
  merge: boolean
  validate: boolean
  fields: ReadonlyMap<string, FieldKind | undefined>
  migrate: ((row: Fields) => unknown) | undefined
  /** TanStack DB holds only the rows that queries ask for. A lazy collection is on-demand too. */
  onDemand: boolean
  lazy: boolean
  indexes: readonly (readonly string[])[]
  indexVersion: CollectionOptions['indexVersion']
  parent: Parent | undefined
  /** Set if the library manages its rows. `extension.ts` has its type, which depends on this one. */
  extension?: object
}

const isIndex = (index: unknown): boolean =>
  Array.isArray(index) && index.length > 0 && index.every((field) => typeof field === 'string')

function toModel(name: string, definition: CollectionOptions): Model {
  const schema = definition.schema === ANY_ROW ? undefined : definition.schema
  const { type = `state:${name}`, primaryKey = 'key', updates = 'replace', validate = true } = definition
  const { fields = {}, migrate, syncMode = 'eager', indexes = [] } = definition
  const check = (isRight: unknown, option: string, right: string): void =>
    requireOption(isRight, `${name}.${option} must be ${right}.`)
  check(!isReserved(type), 'type', 'a type that StreamDB does not use itself')
  check(!schema || schema['~standard'], 'schema', 'a Standard Schema')
  check(['replace', 'merge'].includes(updates), 'updates', "'replace' or 'merge'")
  check(['eager', 'on-demand', 'lazy'].includes(syncMode), 'syncMode', "'eager', 'on-demand' or 'lazy'")
  check(Array.isArray(indexes) && indexes.every(isIndex), 'indexes', 'a list of lists of field names')
  check(migrate === undefined || typeof migrate === 'function', 'migrate', 'a function')
  check(isObject(fields), 'fields', 'an object')
  for (const [field, kind] of Object.entries(fields)) {
    check([undefined, 'counter', 'set'].includes(kind), `fields.${field}`, "'counter' or 'set'")
    check(field !== primaryKey, `fields.${field}`, 'left out, since it is the key')
  }
  return {
    name,
    type,
    primaryKey,
    schema,
    merge: updates === 'merge',
    validate,
    fields: new Map(Object.entries(fields)),
    migrate,
    onDemand: syncMode !== 'eager',
    lazy: syncMode === 'lazy',
    indexes,
    indexVersion: definition.indexVersion,
    parent: definition.parent,
  }
}

export function toModels(state: StateOptions): Model[] {
  const types = new Set<string>()
  const models = Object.entries(state).map(([name, definition]) => {
    const model = toModel(name, definition)
    const { type } = model
    requireOption(!types.has(type), `Duplicate event type "${type}": give ${name} a type of its own.`)
    types.add(type)
    return model
  })
  for (const model of models) model.extension = state[model.name]?.extend?.(model, models)
  return models
}
