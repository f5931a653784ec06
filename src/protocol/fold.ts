import { StreamDBError } from '../support/errors'
import type { Report } from '../support/errors'
import { putEntry, tableOf, wireValue } from './delta'
import type { Delta, Entry } from './delta'
import { readChange, readTxid, Unusable } from './events'
import type { ChangeEvent } from './events'
import { isObject, isTooDeep, MAX_DEPTH } from './json'
import type { Fields } from './json'

interface FoldContext {
  /** The confirmed row that the delta will be applied over. */
  base(type: string, key: string): Entry | undefined
  merges(type: string): boolean
  /** Whether the app has a collection of this type. It decides only what is reported. */
  knows(type: string): boolean
  onChange: ((event: ChangeEvent) => void) | undefined
  report: Report
}

/** The row's own copy of its key, where it has one under the usual name: so the text is kept once. */
const sharedKey = (key: string, value: Fields | undefined): string => (value?.id === key ? value.id : key)

/** Folds messages into a delta. The result depends on nothing but the messages and the merge rules. */
export class Fold {
  readonly delta: Delta
  /** Between `snapshot-start` and `snapshot-end`. */
  inSnapshot = false
  readonly #context: FoldContext

  constructor(delta: Delta, context: FoldContext) {
    this.delta = delta
    this.#context = context
  }

  add(message: unknown, position: number): void {
    const headers = isObject(message) && isObject(message.headers) ? message.headers : undefined
    const txid = readTxid(headers?.txid)
    if (txid !== undefined && txid !== this.delta.txids.at(-1)) this.delta.txids.push(txid)
    if (headers?.control && !headers.operation) return this.#control(headers.control)
    const change = message instanceof Unusable ? message.reason : readChange(message)
    const problem = typeof change === 'string' ? change : this.#change(change, position)
    if (problem) this.#skip(message, headers, position, problem)
  }

  #control(control: unknown): void {
    if (control === 'snapshot-start') this.inSnapshot = true
    if (control === 'snapshot-end') this.inSnapshot = false
    if (control === 'reset') {
      this.delta.whole = true
      this.delta.tables.clear()
    }
  }

  /** Returns what is wrong with the event, if anything. */
  #change(event: ChangeEvent, seq: number): string | undefined {
    const { type, key, headers } = event
    let value: Fields | undefined
    if (headers.operation !== 'delete') {
      if (!isObject(event.value)) return 'its value must be an object'
      if (isTooDeep(event.value, MAX_DEPTH)) return `its value is nested deeper than ${MAX_DEPTH} levels`
      value = event.value
    }
    const { whole, tables } = this.delta
    const table = tableOf(tables, type)
    const before = table.get(key) ?? (whole ? undefined : this.#context.base(type, key))
    if (before?.value && headers.operation === 'update' && this.#context.merges(type)) {
      value = { ...wireValue(before), ...value }
    }
    const firstSeq = before?.value ? before.firstSeq : seq
    putEntry(
      table,
      { key: before?.key ?? sharedKey(key, value), seq, firstSeq, value, row: undefined },
      !whole,
    )
    this.#context.onChange?.(event)
    return undefined
  }

  #skip(message: unknown, headers: Fields | undefined, position: number, problem: string): void {
    const fields = isObject(message) ? message : {}
    const type = typeof fields.type === 'string' ? fields.type : undefined
    if (headers && type !== undefined && !this.#context.knows(type)) return
    const key = readTxid(fields.key)
    const which = type === undefined ? '' : ` (type ${type}, key ${key})`
    const cause = (message instanceof Unusable && message.cause) || problem
    const text = `Skipped message ${position}${which}: ${problem}.`
    this.#context.report(new StreamDBError('invalid-message', text, { cause, position, type, key }))
  }
}
