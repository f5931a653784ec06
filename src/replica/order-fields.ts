import type { Model } from '../protocol/definition'
import type { Fields } from '../protocol/json'
import { StreamDBError } from '../support/errors'
import type { Report } from '../support/errors'

const ORDER_FIELDS = ['_seq', '_firstSeq']

/** Where Zod and Valibot list an object's fields. A Standard Schema itself does not. */
interface ListsFields {
  shape?: Fields
  entries?: Fields
  in?: ListsFields
}

const declaredFields = (schema: ListsFields | undefined): Fields | undefined =>
  schema && (schema.shape ?? schema.entries ?? declaredFields(schema.in))

/** A schema's own `_seq` or `_firstSeq` would be lost in silence, so it is reported, once for each collection. */
export function createOrderFieldCheck(report: Report): (model: Model, output: Fields) => void {
  const states = new Map<Model, 'not declared' | 'reported'>()
  return (model, output) => {
    const state = states.get(model)
    if (!model.schema || state === 'reported') return
    if (state && output._seq === undefined && output._firstSeq === undefined) return
    const declared = declaredFields(model.schema as ListsFields)
    const field = ORDER_FIELDS.find((name) => (declared?.[name] ?? output[name]) !== undefined)
    states.set(model, field ? 'reported' : 'not declared')
    if (!field) return
    const message = `The schema of ${model.name} has a field named "${field}", which StreamDB replaces with the row's place on the stream. Rename the field.`
    report(new StreamDBError('invalid-options', message, { type: model.type }))
  }
}
