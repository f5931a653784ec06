// A Standard Schema speaks only of whole rows. For a partial update, this goes by the parts that Zod and Valibot list.
import type { StandardSchemaV1 } from '@standard-schema/spec'
import { schemaOf } from './definition'
import type { Model } from './definition'
import { valueAt } from './json'
import type { Fields, Path } from './json'
import { pathOf, validate } from './rows'
import type { Issues } from './rows'
import { requireValid, withKnownChanges } from './written-rows'

type FieldSchemas = Record<string, StandardSchemaV1>

interface Schema extends StandardSchemaV1 {
  /** The members of a union. */
  options?: Schema[]
  /** What a transform takes. */
  in?: Schema
  shape?: FieldSchemas
  entries?: FieldSchemas
}

const membersOf = (schema: Schema): Schema[] =>
  Array.isArray(schema.options) ? schema.options.flatMap(membersOf) : [schema]

/** A partial row lacks fields by design, so only the issues of those that it has count. One member must take them. */
export function checkGivenFields(model: Model, partial: unknown): void {
  const isGiven = ([name]: Path): boolean => name !== undefined && valueAt(partial, [name]) !== undefined
  const issuesOf = (member: Schema): Issues =>
    validate(member, partial).issues?.filter((issue) => isGiven(pathOf(issue))) ?? []
  const byMember = model.schema ? membersOf(model.schema).map(issuesOf) : []
  const [issues] = byMember.sort((a, b) => a.length - b.length)
  if (issues?.length) requireValid(model, { issues }, partial)
}

/** The schemas that an object has for a field. Nothing if it may keep a field that it does not list. */
function schemasOf(member: Schema, name: string): StandardSchemaV1[] | undefined {
  const object = member.in ?? member
  const fields = object.shape ?? object.entries
  if (!fields) return undefined
  if (Object.hasOwn(fields, name)) return [fields[name] as StandardSchemaV1]
  // Such an object builds its output from the fields that it reads.
  let isRead = false
  const probe = Object.defineProperty({}, name, { enumerable: true, get: () => (isRead = true) })
  validate(
    schemaOf(() => object['~standard'].validate(probe)),
    {},
  )
  return isRead ? undefined : []
}

/** A partial row without what the schema does not know. A field that several members of a union have stays whole. */
export function knownPart(model: Model, given: Fields): Fields {
  const members = model.schema ? membersOf(model.schema) : []
  const outputOf = (row: unknown): Fields =>
    Object.fromEntries(
      Object.entries(row as Fields).flatMap(([name, value]) => {
        const schemas = members.flatMap((member) => schemasOf(member, name) ?? [undefined])
        const result = validate(schemas.length > 1 ? undefined : schemas[0], value)
        return schemas.length ? [[name, result.issues ? value : result.value]] : []
      }),
    )
  const schema = model.schema && schemaOf((row) => ({ value: outputOf(row) }))
  const key = String(given[model.primaryKey])
  return withKnownChanges({ ...model, schema }, key, { row: given, output: outputOf(given) })
}
