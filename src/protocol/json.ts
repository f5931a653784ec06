import { StreamDBError } from '../support/errors'

export type Fields = Record<string, unknown>
export type Path = readonly PropertyKey[]

/** The longest JSON text of one message, in characters. */
export const MAX_MESSAGE_LENGTH = 16 * 1024 * 1024
/** The deepest nesting of one row. */
export const MAX_DEPTH = 100

export const isObject = (value: unknown): value is Fields =>
  typeof value === 'object' && value !== null && !Array.isArray(value)

/** A plain object may come from another realm, so its prototype is known only by having none of its own. */
export function isPlain(value: unknown): value is Fields {
  if (!isObject(value)) return false
  const prototype: unknown = Object.getPrototypeOf(value)
  return prototype === Object.prototype || !prototype || !Object.getPrototypeOf(prototype)
}

/** Reads own fields only, so that no name reaches `Object.prototype`. */
export function valueAt(root: unknown, path: Path): unknown {
  let value = root
  for (const name of path) {
    if (typeof value !== 'object' || !value || !Object.hasOwn(value, name)) return undefined
    value = (value as Record<PropertyKey, unknown>)[name]
  }
  return value
}

/** Sets or removes an own field, whatever its name. */
export function setField(holder: Fields, name: string, value: unknown): void {
  if (value === undefined) delete holder[name]
  else if (name !== '__proto__') holder[name] = value
  else Object.defineProperty(holder, name, { value, writable: true, enumerable: true, configurable: true })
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

/** A deep copy with each of these fields set, or removed. One whose holder is missing is passed over. */
export function withFields(row: Fields, fields: readonly (readonly [Path, unknown])[]): Fields {
  const copy = copyJson(row)
  for (const [path, value] of fields) {
    const holder = valueAt(copy, path.slice(0, -1))
    if (isObject(holder)) setField(holder, path.at(-1) as string, value)
  }
  return copy
}

/** The fold runs it for every edit, so it allocates nothing. */
export function jsonEqual(a: unknown, b: unknown): boolean {
  if (a === b) return true
  if (!a || !b || typeof a !== 'object' || typeof b !== 'object') return false
  if (Array.isArray(a) || Array.isArray(b)) {
    if (!Array.isArray(a) || !Array.isArray(b) || a.length !== b.length) return false
    for (let index = 0; index < a.length; index++) if (!jsonEqual(a[index], b[index])) return false
    return true
  }
  let extra = 0
  for (const name in a) {
    const field = (a as Fields)[name]
    const other = (b as Fields)[name]
    if (field !== other && !(Object.hasOwn(b, name) && jsonEqual(field, other))) return false
    extra--
  }
  for (const _ in b) extra++
  return extra === 0
}

export const kindOf = (value: unknown): string =>
  Array.isArray(value) ? 'array' : value === null ? 'null' : typeof value

const sortFields = (_: string, value: unknown): unknown =>
  isObject(value) ? Object.fromEntries(Object.entries(value).sort(([a], [b]) => (a < b ? -1 : 1))) : value

/** Text that is the same for values that are equal as JSON, whatever the order of their fields. */
export const canonicalJson = (value: unknown): string =>
  typeof value === 'object' ? JSON.stringify(value, sortFields) : JSON.stringify(value)

/** A deep copy of plain data and dates, less the fields that are `undefined`. Other class instances are shared. */
export function copyJson<T>(value: T): T {
  if (typeof value !== 'object' || !value) return value
  if (Array.isArray(value)) return value.map(copyJson) as T
  if (value instanceof Date) return new Date(value) as T
  if (!isPlain(value)) return value
  const copy = { ...value } as Fields
  for (const name in copy) {
    const field = copy[name]
    if (field === undefined) delete copy[name]
    else if (typeof field === 'object') copy[name] = copyJson(field)
  }
  return copy as T
}

/** A value that differs from this one, and has its type where that is easy. */
export function otherThan(value: unknown): unknown {
  if (Array.isArray(value)) return value.length ? [] : ['\0']
  return typeof value === 'boolean' ? !value : typeof value === 'number' ? value + 1 : '\0'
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

export const showPath = (path: Path): string => path.map(String).join('.')

/** No less than the length of a value's JSON text. It is far quicker than making that text. */
export function lengthBound(value: unknown): number {
  // An escaped character takes six, and a number at most 25.
  if (typeof value === 'string') return 6 * value.length + 2
  if (typeof value !== 'object' || !value) return 25
  let length = 2
  if (Array.isArray(value)) for (const item of value) length += lengthBound(item) + 1
  else for (const name in value) length += 6 * name.length + 4 + lengthBound((value as Fields)[name])
  return length
}

/**
 * A copy as it will come back from the wire. Throws where JSON would silently lose something. `base` is a wire value
 * that `input` was made from. Where both have the very same object, that is kept and not looked into.
 */
export function toJson(input: unknown, root: Path, base?: unknown): unknown {
  const path = [...root]
  const parents: unknown[] = []
  const refuse = (what: string): never => {
    throw new StreamDBError(
      'invalid-write',
      `${showPath(path)} is ${what}, which JSON cannot carry. Convert it before writing.`,
    )
  }

  function convert(given: unknown, old: unknown): unknown {
    if (given instanceof Date && Number.isNaN(given.getTime())) refuse('an invalid Date')
    const toJSON = (given as { toJSON?: unknown } | null | undefined)?.toJSON
    const value: unknown = typeof toJSON === 'function' ? toJSON.call(given) : given
    if (typeof value === 'number') return Number.isFinite(value) ? value + 0 : refuse(String(value))
    if (value === null || typeof value === 'string' || typeof value === 'boolean') return value
    if (parents.includes(given)) refuse('a cycle')
    if (parents.length >= MAX_DEPTH) refuse(`nested deeper than ${MAX_DEPTH} levels`)
    parents.push(given)
    const copy = Array.isArray(value)
      ? Array.from(value, (item, index) => convertChild(item, index, old))
      : convertFields(value, old)
    parents.pop()
    return copy
  }

  function convertFields(value: unknown, old: unknown): Fields {
    const kind = Object.prototype.toString.call(value).slice(8, -1)
    if (kind !== 'Object') refuse(`of type ${kind}`)
    const copy: Fields = {}
    for (const name of Object.keys(value as Fields)) {
      const child = (value as Fields)[name]
      if (child !== undefined) setField(copy, name, convertChild(child, name, old))
    }
    return copy
  }

  function convertChild(child: unknown, name: string | number, oldParent: unknown): unknown {
    const old = oldParent === undefined ? undefined : valueAt(oldParent, [name])
    if (child === old && old !== undefined) return old
    path.push(name)
    const converted = convert(child, old)
    path.pop()
    return converted
  }

  return convert(input, base)
}
