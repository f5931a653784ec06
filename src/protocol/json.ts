import { StreamDBError } from '../support/errors'

export type Fields = Record<string, unknown>
export type Path = readonly PropertyKey[]

/** The longest JSON text of one message, in characters. */
export const MAX_MESSAGE_LENGTH = 16 * 1024 * 1024
/** The deepest nesting of one row. */
export const MAX_DEPTH = 100

export const isObject = (value: unknown): value is Fields =>
  typeof value === 'object' && value !== null && !Array.isArray(value)

/** Reads own fields only, so that no name reaches `Object.prototype`. */
export function valueAt(root: unknown, path: Path): unknown {
  let value = root
  for (const name of path) {
    if (typeof value !== 'object' || !value || !Object.hasOwn(value, name)) return undefined
    value = (value as Record<PropertyKey, unknown>)[name]
  }
  return value
}

/** A copy with `value` at `path`, or with that field removed. The parent must exist. */
export function withValueAt(root: unknown, [name, ...rest]: Path, value: unknown): unknown {
  if (name === undefined) return value
  const child = withValueAt(valueAt(root, [name]), rest, value)
  if (Array.isArray(root)) return Object.assign([...(root as unknown[])], { [name]: child })
  const copy: Record<PropertyKey, unknown> = { ...(root as Fields), [name]: child }
  if (child === undefined) delete copy[name]
  return copy
}

export function jsonEqual(a: unknown, b: unknown): boolean {
  if (a === b) return true
  if (!a || !b || typeof a !== 'object' || typeof b !== 'object') return false
  const names = Object.keys(a)
  return (
    Array.isArray(a) === Array.isArray(b) &&
    names.length === Object.keys(b).length &&
    names.every((name) => jsonEqual((a as Fields)[name], valueAt(b, [name])))
  )
}

export function isTooDeep(value: unknown, levelsLeft: number): boolean {
  if (typeof value !== 'object' || !value) return false
  if (levelsLeft === 0) return true
  if (Array.isArray(value)) {
    for (const item of value) if (typeof item === 'object' && isTooDeep(item, levelsLeft - 1)) return true
  } else {
    for (const name in value) {
      const child = (value as Fields)[name]
      if (typeof child === 'object' && isTooDeep(child, levelsLeft - 1)) return true
    }
  }
  return false
}

/** Whether `copy` is plain data with exactly the content of `json`. It runs for every row, so it allocates nothing. */
export function isFaithfulCopy(json: unknown, copy: unknown): boolean {
  if (json === copy) return true
  if (typeof json !== 'object' || typeof copy !== 'object' || !json || !copy) return false
  if (Object.getPrototypeOf(json) !== Object.getPrototypeOf(copy)) return false
  if (Array.isArray(json)) {
    const items = copy as unknown[]
    for (let index = 0; index < json.length; index++)
      if (json[index] !== items[index] && !isFaithfulCopy(json[index], items[index])) return false
    return json.length === items.length
  }
  let extra = 0
  for (const name in json) {
    const field = (json as Fields)[name]
    const other = (copy as Fields)[name]
    if (name === '__proto__' || (field !== other && !isFaithfulCopy(field, other))) return false
    extra--
  }
  for (const name in copy) if (name !== '__proto__') extra++
  return extra === 0
}

export const showPath = (path: Path): string => path.map(String).join('.')

/** A copy as it will come back from the wire. Throws where JSON would silently lose something. */
export function toJson(input: unknown, path: Path, parents: readonly unknown[] = []): unknown {
  const refuse = (what: string): never => {
    throw new StreamDBError(
      'invalid-write',
      `${showPath(path)} is ${what}, which JSON cannot carry. Convert it before writing.`,
    )
  }
  if (input instanceof Date && Number.isNaN(input.getTime())) refuse('an invalid Date')
  const convert = (input as { toJSON?: unknown } | null | undefined)?.toJSON
  const value: unknown = typeof convert === 'function' ? convert.call(input) : input
  if (typeof value === 'number') return Number.isFinite(value) ? value + 0 : refuse(String(value))
  if (value === null || typeof value === 'string' || typeof value === 'boolean') return value
  if (parents.includes(input)) refuse('a cycle')
  if (parents.length >= MAX_DEPTH) refuse(`nested deeper than ${MAX_DEPTH} levels`)
  const inner = (child: unknown, name: PropertyKey): unknown =>
    toJson(child, [...path, name], [...parents, input])
  if (Array.isArray(value)) return Array.from(value, inner)
  const kind = Object.prototype.toString.call(value).slice(8, -1)
  if (kind !== 'Object') refuse(`of type ${kind}`)
  return Object.fromEntries(
    Object.entries(value as Fields).flatMap(([name, child]) =>
      child === undefined ? [] : [[name, inner(child, name)]],
    ),
  )
}
