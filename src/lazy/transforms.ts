import type { StandardSchemaV1 } from '@standard-schema/spec'
import type { Fields } from '../protocol/json'

/** Their schemas are trees of plain data, in which a step that runs a function on the value goes by one of these names. */
const READABLE_VENDORS = ['zod', 'valibot']
const STEP_NAME = /transform|overwrite/

/**
 * Whether the app's own code may decide the value of one of these fields. A Standard Schema does not say, so the answer
 * is yes for a library whose schemas cannot be read.
 */
export function mayTransform(schema: StandardSchemaV1 | undefined, fields: readonly string[]): boolean {
  const seen = new Set<unknown>()
  function hasStep(node: unknown): boolean {
    if (typeof node === 'string') return STEP_NAME.test(node)
    if (!node || typeof node !== 'object' || seen.has(node)) return false
    seen.add(node)
    const { _zod, _def } = node as { _zod?: { def: Fields }; _def?: Fields }
    return Object.entries(_zod?.def ?? _def ?? node).some(([name, part]) => {
      if (name !== 'shape' && name !== 'entries') return STEP_NAME.test(name) || hasStep(part)
      const members = (typeof part === 'function' ? (part as () => unknown)() : part) as Fields
      return fields.some((field) => hasStep(members[field]))
    })
  }
  return !!schema && (!READABLE_VENDORS.includes(schema['~standard'].vendor) || hasStep(schema))
}
