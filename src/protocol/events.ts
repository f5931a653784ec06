import { isObject } from './json'
import type { Requirements } from './requirements'

/** What a change event does to its row. */
export type Operation = 'insert' | 'update' | 'delete' | 'upsert'

/** A value inside a row. */
export type Value<Extensions = never> =
  | string
  | number
  | boolean
  | bigint
  | null
  | Value<Extensions>[]
  | { [key: string]: Value<Extensions> }
  | Extensions

/** An untyped row. */
export type Row<Extensions = never> = Record<string, Value<Extensions>>

/** One field that an update changed. With only a `path`, the field takes what the event's `value` has there. */
export type FieldEdit = {
  path: string[]
  /** For a counter: the difference. */
  add?: number
  /** For a set: the items that were added. */
  include?: unknown[]
  /** For a set: the items that were removed. */
  exclude?: unknown[]
  /** A field that already holds a value of this JSON type keeps it. */
  ifMissing?: boolean
  /** The field takes this edit's own `value`, and only if it still holds `ifEqual`. */
  ifEqual?: unknown
  value?: unknown
}

/** The headers of a change event. */
export type ChangeHeaders = {
  operation: Operation
  txid?: string
  timestamp?: string
  from?: string
  offset?: string
  /** What an update changed. An empty list marks a restatement, which changes nothing. */
  edits?: FieldEdit[]
  /** Beside the `edits` that `send` is given: a number for each field of `value`, so that the API's own changes count. */
  digests?: Record<string, number>
  /** On the first event of a write: what must hold for any of its events to count. */
  requires?: Requirements
  /** From a handler, in place of an update's `value`: the exact difference from the row before. */
  patch?: unknown[]
}

/** A State Protocol event that changes one row. */
export type ChangeEvent<T = unknown> = {
  type: string
  key: string
  value?: T
  old_value?: T
  headers: ChangeHeaders
}

/** A State Protocol event that marks a snapshot or clears all rows. */
export type ControlEvent = {
  headers: { control: 'snapshot-start' | 'snapshot-end' | 'reset'; offset?: string }
}

/** Any State Protocol event. */
export type StateEvent<T = unknown> = ChangeEvent<T> | ControlEvent

const hasHeader = (message: unknown, name: string): boolean =>
  isObject(message) && isObject(message.headers) && name in message.headers

/** Tells a change event from any other message, free-form JSON included. */
export function isChangeEvent<T = unknown>(event: StateEvent<T>): event is ChangeEvent<T>
export function isChangeEvent(event: unknown): event is ChangeEvent
export function isChangeEvent(event: unknown): boolean {
  return hasHeader(event, 'operation')
}

/** Tells a control event from any other message, free-form JSON included. */
export function isControlEvent(event: unknown): event is ControlEvent {
  return hasHeader(event, 'control')
}

const OPERATIONS: ReadonlySet<unknown> = new Set(['insert', 'update', 'upsert', 'delete'])

/** Returns the event in its standard spelling, or what is wrong with it. */
export function readChange(message: unknown): ChangeEvent | string {
  if (!isObject(message) || !isObject(message.headers) || typeof message.type !== 'string') {
    return 'it is not a State Protocol event; the decode option can convert or pass over such messages'
  }
  const { key, headers } = message
  if (!OPERATIONS.has(headers.operation)) {
    const operation = typeof headers.operation === 'string' && headers.operation.toLowerCase()
    return OPERATIONS.has(operation)
      ? readChange({ ...message, headers: { ...headers, operation } })
      : 'headers.operation must be insert, update, upsert or delete'
  }
  if (typeof key === 'number') return readChange({ ...message, key: String(key) })
  if (typeof key !== 'string' || !key) return 'its key must be a non-empty string or a number'
  return message as ChangeEvent
}

/** Numbers and strings name the same transaction. */
export function readTxid(txid: unknown): string | undefined {
  return typeof txid === 'string' || typeof txid === 'number' ? String(txid) : undefined
}

/** Messages read from the stream that count only as a whole. */
export interface Batch {
  messages: unknown[]
  offset: string
  cursor?: string
  upToDate: boolean
  streamClosed: boolean
  /** Of the stream's start, for a reading that has no sample and gets no message to take one of. */
  sample?: Sample
}

/** What tells a stream from another at the same URL: the last batch that was read of it, or else its start. See sample.ts. */
export interface Sample {
  /** The offset that the batch was read from. */
  from: string
  /** How many of its first messages `hash` covers. */
  hashed: number
  hash: number
  /** How many messages it had, and the fingerprint of the last. A sample of the stream's start has neither. */
  length?: number
  last?: string
}

/** The offset before the first message. */
export const START = '-1'

/** A producer that died inside a snapshot must not hold its readers for ever. */
export const SNAPSHOT_PATIENCE_MS = 60_000

/** Stands in a batch for a message that could not be used, so that positions still count it. */
export class Unusable {
  readonly reason: string
  readonly cause: unknown

  constructor(reason: string, cause?: unknown) {
    this.reason = reason
    this.cause = cause
  }
}

/** Whether a reader needs nothing from before this message. */
export const restatesEverything = (message: unknown): boolean =>
  isControlEvent(message) && ['reset', 'snapshot-start'].includes(message.headers.control)
