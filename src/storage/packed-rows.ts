// Rows as a page holds them. Naming each field once makes a page about 40% shorter, and so quicker to store and load.
import type { Entry } from '../protocol/delta'
import type { Fields } from '../protocol/json'
import { getOrAdd } from '../support/maps'

/**
 * Each row is its key, seq and firstSeq, then its value: `null` if deleted, an object, or the index of a shape
 * followed by one item for each field of that shape. A key that is a number names the field that holds it.
 */
export type PackedRows = [type: string, items: unknown[], shapes?: Fields[]]

/** In a list, JSON would turn what it leaves out of an object into `null`. */
const isLeftOut = (field: unknown): boolean =>
  field === undefined || typeof field === 'function' || typeof field === 'symbol'

export function packRows(type: string, entries: Entry[]): PackedRows {
  const items: unknown[] = []
  const shapes: Fields[] = []
  const known = new Map<string, number>()
  let [lastNames, shape]: [string[] | undefined, number] = [undefined, 0]
  for (const entry of entries) {
    const { key, seq, firstSeq, value } = entry
    const names = Object.keys(value ?? {})
    const fields = names.map((name) => value?.[name])
    if (!value || value.toJSON || fields.some(isLeftOut)) {
      items.push(key, seq, firstSeq, value ?? null)
      continue
    }
    if (names.length !== lastNames?.length || lastNames.some((name, index) => name !== names[index])) {
      const addShape = (): number => shapes.push(Object.fromEntries(names.map((name) => [name, null]))) - 1
      shape = getOrAdd(known, JSON.stringify((lastNames = names)), addShape)
    }
    const keyField = fields.indexOf(key)
    items.push(keyField < 0 ? key : keyField, seq, firstSeq, shape)
    for (const field of fields) items.push(field)
  }
  return [type, items, shapes]
}

/** With `wants`, it passes over the rows under other keys at little cost. */
export function unpackRows(
  [, items, shapes = []]: PackedRows,
  take: (entry: Entry) => void,
  wants?: (key: string) => boolean,
): void {
  const namesOf = shapes.map((shape) => Object.keys(shape))
  for (let at = 0; at < items.length;) {
    const given = items[at++] as string | number
    const seq = items[at++] as number
    const firstSeq = items[at++] as number
    const form = items[at++] as Fields | number | null
    const key = typeof given === 'number' ? (items[at + given] as string) : given
    if (wants && !wants(key)) {
      if (typeof form === 'number') at += (namesOf[form] as string[]).length
      continue
    }
    // A copy of the shape has the layout that JSON.parse would give, and takes `__proto__` as any other field.
    const value = typeof form === 'number' ? { ...shapes[form] } : (form ?? undefined)
    if (value && typeof form === 'number')
      for (const name of namesOf[form] as string[]) value[name] = items[at++]
    take({ key, seq, firstSeq, value, row: undefined })
  }
}
