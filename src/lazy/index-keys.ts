// An index is a sorted list of texts. Each is the indexed values of one row, written so that texts sort as the values
// do, followed by the row's key. So indexes and rows are both lists in key order, and share all code that reads,
// writes and merges them.
import type { Model } from '../protocol/definition'
import type { Entry } from '../protocol/delta'
import type { Fields } from '../protocol/json'
import { seal } from '../storage/format'
import { mayTransform } from '../protocol/transforms'

/** The first character of an encoded value says what kind it is. Values of the kind `OTHER` all look alike. */
export const [BOOLEAN, NOTHING, NUMBER, OTHER, TEXT] = ['b', 'a', 'n', 'o', 't']
/** Ends each value. It sorts before every character that a value can have. */
const END = ' '

const float = new DataView(new ArrayBuffer(8))
const hex = (bits: number): string => (bits >>> 0).toString(16).padStart(8, '0')

/** A float's bits sort as the float does, once the sign is flipped, and for a negative one all the rest. */
function encodeNumber(value: number): string {
  float.setFloat64(0, value + 0)
  const negative = float.getInt32(0) >> 31
  return hex(float.getInt32(0) ^ (negative | 0x80000000)) + hex(float.getInt32(4) ^ negative)
}

const escape = (low: string): string => `!${String.fromCharCode(low.charCodeAt(0) + 48)}`

export function encodeValue(given: unknown): string {
  const value = given instanceof Date ? given.getTime() : given
  if (value == null) return NOTHING + END
  if (typeof value === 'string') return TEXT + value.replace(/[\0-!]/g, escape) + END
  if (typeof value === 'boolean') return BOOLEAN + Number(value) + END
  return typeof value === 'number' && !Number.isNaN(value) ? NUMBER + encodeNumber(value) + END : OTHER + END
}

/** The first text after all that start with these encoded values. */
export const pastValues = (values: string): string => (values ? `${values.slice(0, -1)}!` : '~')

/** The length of the first `count` values of an index key. */
export function valuesLength(indexKey: string, count: number): number {
  let length = 0
  while (count--) length = indexKey.indexOf(END, length) + 1
  return length
}

/** A row as collections show it, or nothing if it is deleted or fails the schema. */
export type Present = (type: string, entry: Entry) => Fields | undefined

/** A stored row, with the key that it had when the index was built. */
export type Sample = [indexKey: string, entry: Omit<Entry, 'row'>]

export class Index {
  readonly fields: readonly string[]
  /** Differs where the fields do, the text of `migrate`, whether the schema may change them, or `indexVersion`. */
  readonly signature: string
  /** A helper of `migrate`, or a transform, may have changed its keys, and the app has not promised to say so. */
  readonly needsAudit: boolean
  readonly #type: string
  readonly #present: Present

  constructor(model: Model, fields: readonly string[], present: Present) {
    const { type, migrate, indexVersion, schema, validate } = model
    this.fields = fields
    this.needsAudit = indexVersion === undefined && (!!migrate || (validate && mayTransform(schema, fields)))
    // A release that drops its last transform makes no audit, so it must not take over an index that had one.
    const source = !migrate && this.needsAudit ? 'schema' : String(migrate)
    const version = indexVersion === undefined ? [] : [indexVersion]
    this.signature = `${fields.join()} ${seal([fields, source, ...version]).slice(0, 8)}`
    this.#type = type
    this.#present = present
  }

  /** A row that fails the schema goes in by its wire values, since a later schema may allow it. */
  keyOf(entry: Entry): string {
    const row = this.#present(this.#type, entry) ?? entry.value
    let key = ''
    for (const field of this.fields) key += encodeValue(row?.[field])
    return key + entry.key
  }

  rowKeyOf(indexKey: string): string {
    return indexKey.slice(valuesLength(indexKey, this.fields.length))
  }

  /**
   * Queries see rows through the schema, and a schema has no text to compare with the last release's. So an index
   * keeps some rows as samples. If today's schema gives one of them another key, the index is stale.
   */
  agreesWith(samples: readonly Sample[]): boolean {
    return samples.every(([indexKey, entry]) => this.keyOf({ ...entry, row: undefined }) === indexKey)
  }
}
