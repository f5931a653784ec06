import type { OutboxRow } from '../../src/index'
import type { Row } from './inspected'

const LONGEST_PREVIEW = 160
const LOCAL_FIELDS = ['_seq', '_firstSeq', '$hasPendingWrites', '$synced', '$origin']

/** The fields that the app's schema gave a row. */
export const fieldsOf = (row: Row): [string, unknown][] =>
  Object.entries(row).filter(([name]) => !LOCAL_FIELDS.includes(name))

/** A schema's output can be anything, so this also takes what `JSON.stringify` drops or throws on. */
export function toJson(root: unknown, indent?: number): string {
  const path: { given: unknown; written: unknown }[] = []
  function replace(this: unknown, _name: string, given: unknown): unknown {
    if (typeof given === 'bigint') return String(given)
    if (typeof given !== 'object' || !given) return given
    while (path.length && path.at(-1)?.written !== this) path.pop()
    if (path.some((step) => step.given === given)) return '[Circular]'
    let written: unknown = given
    if (given instanceof Map || given instanceof Set) written = [...given]
    if (given instanceof Error) written = { ...given, message: given.message }
    path.push({ given, written })
    return written
  }
  return JSON.stringify(root, replace, indent) ?? ''
}

export function toText(value: unknown): string {
  if (value instanceof Date) return value.toJSON() ?? 'Invalid Date'
  return typeof value === 'object' ? toJson(value) : String(value ?? '')
}

/** Short enough for a cell, however large the value. */
export function preview(value: unknown): string {
  const text = toText(value)
  return text.length > LONGEST_PREVIEW ? `${text.slice(0, LONGEST_PREVIEW)}…` : text
}

/** What an outbox row holds, without the fields that TanStack DB adds. */
export function detailsOf(write: OutboxRow): object {
  const { id, name, args, mutator, debounce, state, attempts, error, changes } = write
  return { id, name, args, mutator, debounce, state, attempts, error, changes }
}

export const formatNumber = (count: number): string => count.toLocaleString('en-US')

export const countOf = (count: number, noun: string): string =>
  `${formatNumber(count)} ${noun}${count === 1 ? '' : 's'}`

export function formatBytes(bytes: number): string {
  if (bytes < 1000) return `${bytes} B`
  return bytes < 999_950 ? `${(bytes / 1e3).toFixed(1)} kB` : `${(bytes / 1e6).toFixed(1)} MB`
}
