// What `tx.find` hands out. Pending mutators tend to find the same rows again and again, and to use little of them: a
// count, or one field. So each version of a row goes through the schema once, and is copied only as far as it is read.
import { getOrAdd } from '../support/maps'
import type { Model } from './definition'
import { copyJson, MAX_DEPTH } from './json'
import type { Fields } from './json'
import { outputRow } from './rows'

/** A field with more values than this is copied when it is read. Putting that off costs about as much as this many. */
const FEW_VALUES = 16

const isNested = (value: unknown): boolean => Object(value) === value

/** How many values this holds, itself included. `Infinity` if `copyJson` would not give an equal, separate one. */
function countValues(value: unknown, depth = 0): number {
  if (value === undefined || typeof value === 'function' || depth > MAX_DEPTH) return Infinity
  if (typeof value !== 'object' || !value) return 1
  const prototype: unknown = Object.getPrototypeOf(value)
  if (prototype === Date.prototype) return 1
  if (prototype !== Object.prototype && prototype !== Array.prototype) return Infinity
  let count = 1
  for (const child of Object.values(value)) if (count < Infinity) count += countValues(child, depth + 1)
  return count
}

/** The fields of a row that a shallow copy would share. */
interface NestedFields {
  /** Short arrays with no objects in them, the most common kind and the quickest to copy. */
  flat: string[]
  small: string[]
  large: string[]
  /** The schema made something other than plain data, such as a `Map`, which only the schema can make again. */
  isOpaque: boolean
}

function nestedFieldsOf(row: Fields): NestedFields {
  const nested: NestedFields = { flat: [], small: [], large: [], isOpaque: false }
  for (const [name, field] of Object.entries(row)) {
    if (!isNested(field)) continue
    const count = countValues(field)
    const isFlat = Array.isArray(field) && !field.some(isNested)
    nested[count > FEW_VALUES ? 'large' : isFlat ? 'flat' : 'small'].push(name)
    nested.isOpaque ||= count === Infinity
  }
  return nested
}

function copyFieldOnRead(row: Fields, name: string): void {
  const shared = row[name]
  let field = shared
  Object.defineProperty(row, name, {
    get: () => (field === shared ? (field = copyJson(shared)) : field),
    set: (value: unknown) => void (field = value),
  })
}

/** One version of a row, as collections show it. */
export class FoundRow {
  readonly key: string
  /** Every search shares it, so the app is given only copies. */
  readonly fields: Fields
  readonly #model: Model
  readonly #value: Fields
  #nested: NestedFields | undefined

  constructor(model: Model, key: string, value: Fields, fields: Fields) {
    this.key = key
    this.fields = fields
    this.#model = model
    this.#value = value
  }

  copy(): Fields {
    const { flat, small, large, isOpaque } = (this.#nested ??= nestedFieldsOf(this.fields))
    if (isOpaque) return outputRow(this.#model, this.key, this.#value) ?? { ...this.fields }
    const copy = { ...this.fields }
    for (const name of flat) copy[name] = (copy[name] as unknown[]).slice()
    for (const name of small) copy[name] = copyJson(copy[name])
    for (const name of large) copyFieldOnRead(copy, name)
    return copy
  }
}

const versions = new WeakMap<Model, WeakMap<Fields, FoundRow>>()

/** Nothing if there is no row, or it fails the schema. */
export function foundRow(model: Model, key: string, value: Fields | undefined): FoundRow | undefined {
  if (!value) return undefined
  const known = getOrAdd(versions, model, () => new WeakMap<Fields, FoundRow>())
  if (known.get(value)?.key === key) return known.get(value)
  const fields = outputRow(model, key, value)
  const row = fields && new FoundRow(model, key, value, fields)
  if (row) known.set(value, row)
  return row
}

/**
 * An array of copies of `rows`, each made when it is first read. `onRead` hears of any use beyond its length.
 * A method such as `map` makes all copies at once and then runs on the array itself, since a proxy slows every step.
 */
export function copyRowsOnRead(rows: readonly FoundRow[], onRead: (() => void) | undefined): Fields[] {
  const items: unknown[] = rows.slice()
  let isAllCopied = false

  function copyAt(index: number): void {
    const item = items[index]
    if (item instanceof FoundRow) items[index] = item.copy()
  }

  function prepare(name: string | symbol): void {
    if (name === 'length') return
    onRead?.()
    if (typeof name === 'string' && Number(name) >= 0) copyAt(Number(name))
  }

  return new Proxy(items, {
    get(_, name) {
      prepare(name)
      const member: unknown = Reflect.get(items, name)
      const isMethod = typeof member === 'function' && name !== 'constructor' && !Object.hasOwn(items, name)
      if (!isMethod || name === 'at') return member
      for (let index = 0; !isAllCopied && index < items.length; index++) copyAt(index)
      isAllCopied = true
      return (member as () => unknown).bind(items)
    },
    getOwnPropertyDescriptor(_, name) {
      prepare(name)
      return Reflect.getOwnPropertyDescriptor(items, name)
    },
  }) as Fields[]
}
