import { StreamDBError } from '../support/errors'
import type { Report } from '../support/errors'
import { clearDelta, keepsDeleted, putEntry, tableOf } from './delta'
import type { Delta, Entry } from './delta'
import { divergenceKey, extendTrail } from './divergence'
import type { Divergence } from './divergence'
import { applyPlainly, applyUpdate, readEdits } from './edits'
import { readChange, readTxid, Unusable } from './events'
import type { ChangeEvent } from './events'
import { copyJson, isObject, isTooDeep, jsonEqual, MAX_DEPTH } from './json'
import type { Fields } from './json'
import { areMet, requirementsIn } from './requirements'
import type { Verdict } from './requirements'
import { DIVERGED, isReserved, VOIDED } from './reserved-types'
import { patchRow } from './row-patch'

interface FoldContext {
  /** The confirmed row that the delta will be applied over. */
  base(type: string, key: string): Entry | undefined
  merges(type: string): boolean
  /** Whether the app has a collection of this type. It decides only what is reported. */
  knows(type: string): boolean
  onChange: ((event: ChangeEvent) => void) | undefined
  /** Hears of each change to a row, and says whether what it did belongs among the delta's `races`. */
  isRace?(txid: string | undefined, type: string, key: string, replacesAll: boolean): boolean
  report: Report
}

/** The row's own copy of its key, where it has one under the usual name: so the text is kept once. */
const sharedKey = (key: string, value: Fields | undefined): string => (value?.id === key ? value.id : key)

/** The parts of a checked event that the fold reads and may keep. */
function privateCopy(event: ChangeEvent): ChangeEvent {
  const { type, key, headers } = event
  const { operation, txid } = headers
  const value = operation === 'delete' ? undefined : copyJson(event.value)
  const edits = readEdits(event)?.map((edit) => ({
    ...edit,
    include: copyJson(edit.include),
    value: copyJson(edit.value),
  }))
  return { type, key, value, headers: { operation, txid, edits } }
}

/**
 * Folds messages into a delta. The result depends on nothing but the messages and the merge rules.
 *
 * Beside each row it follows what a reader that ignores `edits` would hold. That is nearly always the same row, and
 * takes no room. Where it is not, the row has an entry in the table `DIVERGED` until an event makes the two agree.
 */
export class Fold {
  readonly delta: Delta
  /** Between `snapshot-start` and `snapshot-end`. */
  inSnapshot = false
  readonly #context: FoldContext

  constructor(delta: Delta, context: FoldContext) {
    this.delta = delta
    this.#context = context
  }

  /**
   * `isShared` says that the app has had the message in its hands, so that the rows must not share objects with it.
   * `insertedAt` is for a message that stands for several changes, of which the first made the row.
   */
  add(message: unknown, position: number, isShared = false, insertedAt = position): void {
    const headers = isObject(message) && isObject(message.headers) ? message.headers : undefined
    const txid = readTxid(headers?.txid)
    const isVoid = txid !== undefined && this.#isVoid(txid, headers, position)
    if (txid !== undefined && !isVoid && txid !== this.delta.txids.at(-1)) this.delta.txids.push(txid)
    if (headers?.control && !headers.operation) return this.#control(headers.control)
    let change = message instanceof Unusable ? message.reason : readChange(message)
    // Like a restatement, it changes the row only for readers that know nothing of ours.
    if (isVoid && typeof change !== 'string')
      change = { ...change, headers: { ...change.headers, edits: [] } }
    const problem = typeof change === 'string' ? change : this.#change(change, position, insertedAt, isShared)
    if (problem) this.#skip(message, headers, position, problem)
  }

  /** A write's first event decides, and the verdict is kept for its other events and for its writer. */
  #isVoid(txid: string, headers: Fields | undefined, seq: number): boolean {
    const requires = requirementsIn(headers)
    const wasVoid = (id: string): boolean => !!this.#entry(VOIDED, id)?.value
    if (!requires) return wasVoid(txid)
    const isVoid = !areMet(requires, (type, key) => this.#entry(type, key)?.value, wasVoid)
    const value: Verdict | undefined = isVoid ? { round: Number(requires.round) || 0 } : undefined
    if (isVoid || wasVoid(txid)) this.#put(VOIDED, { key: txid, seq, firstSeq: seq, value, row: undefined })
    return isVoid
  }

  #control(control: unknown): void {
    if (control === 'snapshot-start') this.inSnapshot = true
    if (control === 'snapshot-end') this.inSnapshot = false
    if (control === 'reset') clearDelta(this.delta)
  }

  /** Returns what is wrong with the event, if anything. */
  #change(event: ChangeEvent, seq: number, insertedAt: number, isShared: boolean): string | undefined {
    if (isReserved(event.type)) return 'its type is one that StreamDB uses itself'
    if (
      event.value === undefined &&
      event.headers.operation === 'update' &&
      Array.isArray(event.headers.patch)
    ) {
      const whole = this.#expand(event)
      return whole ? this.#change(whole, seq, insertedAt, isShared) : 'its patch does not fit the row'
    }
    if (event.headers.operation !== 'delete') {
      if (!isObject(event.value))
        return readEdits(event)?.length === 0 ? undefined : 'its value must be an object'
      if (isTooDeep(event.value, MAX_DEPTH)) return `its value is nested deeper than ${MAX_DEPTH} levels`
    }
    const { onChange } = this.#context
    this.#apply((isShared || onChange ? privateCopy(event) : event) as ChangeEvent<Fields>, seq, insertedAt)
    onChange?.(event)
    return undefined
  }

  /** The event with the whole row that its patch gives, as the rest of the fold and the app know events. */
  #expand({ type, key, headers: { patch = [], ...headers } }: ChangeEvent): ChangeEvent | undefined {
    const { merges, onChange } = this.#context
    const value = patchRow(this.#entry(type, key)?.value, patch)
    if (merges(type)) headers.operation = 'upsert'
    // The new row shares what did not change with the old one, which the app must not reach.
    return value && { type, key, value: onChange ? copyJson(value) : value, headers }
  }

  #apply(event: ChangeEvent<Fields>, seq: number, insertedAt: number): void {
    const { type, key } = event
    const edits = readEdits(event)
    const merges = event.headers.operation === 'update' && this.#context.merges(type)
    const entry = this.#entry(type, key)
    const before = entry?.value
    let value = before
    if (!edits) value = applyPlainly(before, event, merges)
    else if (before && edits.length) value = applyUpdate(before, edits, event.value as Fields)

    const writer = readTxid(event.headers.txid)
    if (edits?.length !== 0 && this.#context.isRace?.(writer, type, key, this.delta.whole))
      (this.delta.races ??= []).push({ txid: writer as string, type, key, before, after: value })

    // A restatement, or an edit of a row that is gone, leaves even the `_seq` as it is.
    if (!edits || (before && edits.length)) {
      const firstSeq = entry && before ? entry.firstSeq : insertedAt
      this.#put(type, { key: entry?.key ?? sharedKey(key, value), seq, firstSeq, value, row: undefined })
    }

    // Nearly every event of a catch-up ends here: all readers take its value, and no row has diverged.
    const { whole, tables } = this.delta
    if (value === event.value && !merges && whole && !tables.has(DIVERGED)) return

    const id = divergenceKey(type, key)
    const known = this.#entry(DIVERGED, id)?.value as Divergence | undefined
    if (!known && !edits) return
    const plain = applyPlainly(known ? known.trail.at(-1) : before, event, merges)
    let divergence: Divergence | undefined
    if (!jsonEqual(plain, value)) {
      // A writer that sends no edits knows nothing of restating, so the debt stays where it was.
      const txid = (edits && writer) ?? known?.txid
      divergence = { type, key, txid, folded: value ?? null, trail: extendTrail(known, before, plain) }
    }
    if (known || divergence)
      this.#put(DIVERGED, { key: id, seq, firstSeq: seq, value: divergence, row: undefined })
  }

  #entry(type: string, key: string): Entry | undefined {
    const { whole, tables } = this.delta
    return tables.get(type)?.get(key) ?? (whole ? undefined : this.#context.base(type, key))
  }

  #put(type: string, entry: Entry): void {
    putEntry(tableOf(this.delta.tables, type), entry, keepsDeleted(this.delta))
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
