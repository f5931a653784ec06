// A Standard Schema does not say whether it changes a value. Those of Zod and Valibot are trees of plain data, so this
// lists the nodes that are known only to check one. Any other node or library is taken to change it.
import type { StandardSchemaV1 } from '@standard-schema/spec'

/** What is read of a node, under the names that Zod 3, Zod 4 and Valibot give it. */
interface Node {
  _zod?: { def: Node }
  _def?: Node
  type?: unknown
  typeName?: string
  kind?: string
  check?: string
  format?: string
  /** The predicate of a Zod refinement. A custom check with none is given the means to replace the value. */
  fn?: unknown
  effect?: { type: string }
  coerce?: boolean
  default?: unknown
  checks?: Node[]
  pipe?: unknown
  options?: Node[]
  innerType?: Node
  wrapped?: Node
  schema?: Node
  shape?: Members | (() => Members)
  entries?: Members
  catchall?: Node
  rest?: Node
}

type Members = Record<string, Node | undefined>

const READABLE_VENDORS = ['zod', 'valibot']
const SCALAR =
  /^(string|number|boolean|null|undefined|literal|(native)?enum|picklist|template_literal|any|unknown|never)$/
const WRAPPER =
  /^((exact_)?optional|nullable|nullish|undefinedable|non_?(optional|nullable|nullish)|readonly)$/
const OBJECT = /^((loose_|strict_)?object|object_with_rest)$/
/** Zod 4 trims a URL. */
const CHANGING_CHECK = /^(overwrite|custom|url|trim|to[A-Z]\w+|raw_check)$/

const definitionOf = (node: Node): Node => node._zod?.def ?? node._def ?? node

const typeOf = ({ typeName, type }: Node): string =>
  typeName?.replace('Zod', '').toLowerCase() ?? String(type)

/** A step of Zod's `checks` or of Valibot's `pipe`. */
function onlyChecks(step: Node, fields?: readonly string[]): boolean {
  const { kind, type, check, format, fn } = definitionOf(step)
  if (kind === 'schema') return keepsValue(step, fields)
  if (kind === 'transformation') return type === 'brand' || type === 'readonly'
  return !!fn || ![kind, type, check, format].some((name) => CHANGING_CHECK.test(String(name)))
}

/** With `fields` the node is a row's, and only those count. */
function keepsValue(node: Node, fields?: readonly string[]): boolean {
  const def = definitionOf(node)
  const type = typeOf(def)
  if (def.coerce || 'fallback' in def || def.format === 'url') return false
  const steps = [...(def.checks ?? []), ...(Array.isArray(def.pipe) ? (def.pipe as Node[]) : [])]
  if (!steps.every((step) => onlyChecks(step, fields))) return false
  if (SCALAR.test(type)) return true
  if (WRAPPER.test(type) || def.effect?.type === 'refinement') {
    const inner = def.innerType ?? def.wrapped ?? def.schema
    return def.default === undefined && !!inner && keepsValue(inner, fields)
  }
  // A union of rows may drop a field from a few of them.
  if (!fields) return type === 'union' && !!def.options?.every((option) => keepsValue(option))
  if (!OBJECT.test(type)) return false
  const members = typeof def.shape === 'function' ? def.shape() : (def.shape ?? def.entries)
  return fields.every((field) => {
    const member = members?.[field] ?? def.catchall ?? def.rest
    return !member || keepsValue(member)
  })
}

/** Whether a row may come out of the schema with another value in one of these fields than it went in with. */
export const mayTransform = (schema: StandardSchemaV1 | undefined, fields: readonly string[]): boolean =>
  !!schema && !(READABLE_VENDORS.includes(schema['~standard'].vendor) && keepsValue(schema as Node, fields))
