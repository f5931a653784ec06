import type { StandardSchemaV1 } from '@standard-schema/spec'
import type { Model } from '../../protocol/definition'
import { showPath } from '../../protocol/json'
import type { Fields } from '../../protocol/json'
import { bareRow, checkStreamRow, pathOf, runMigrate, shownRow, validate } from '../../protocol/rows'
import { mayTransform } from '../../protocol/transforms'

type Members = Record<string, StandardSchemaV1>

/** The schemas of a row's fields, under Zod's name or Valibot's, if the row's own does nothing more to their values. */
function membersOf({ schema }: Model): Members | undefined {
  if (mayTransform(schema, [])) return undefined
  const { shape, entries } = (schema ?? {}) as { shape?: Members; entries?: Members }
  return shape ?? entries
}

/**
 * A row for its rule to read. In one that fails the schema, the field that makes it private may have another name or lack
 * its default, so no rule may see it as it is stored. But an older instance finds every row with a new status invalid, and
 * must not take those from their readers. So each field is parsed alone, and one that fails throws when it is read.
 */
export function readableRow(model: Model, key: string, value: Fields): Fields {
  const result = checkStreamRow(model, key, value)
  if (!result.issues) return shownRow(model, key, result.value)
  const fail = (): never => {
    const fields = result.issues.slice(0, 5).map((issue) => showPath([model.name, ...pathOf(issue)]))
    throw new Error(`Row ${key} fails the schema at ${fields.join(', ')}.`)
  }
  const [migrated, members] = [runMigrate(model, value), membersOf(model)]
  if (migrated.issues || !members) return fail()
  const row = { ...bareRow(model, key, migrated.value) }
  const invalid = new Set<unknown>()
  for (const [name, member] of Object.entries(members)) {
    const field = validate(member, row[name])
    if (field.issues) {
      invalid.add(name)
      Object.defineProperty(row, name, { enumerable: true, get: fail })
    } else if (field.value !== undefined) row[name] = field.value
  }
  // An unknown field, or a check across fields, casts doubt on those that pass alone.
  return result.issues.every((issue) => invalid.has(pathOf(issue)[0])) ? row : fail()
}
