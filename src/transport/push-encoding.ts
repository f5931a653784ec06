// A push says what its writes changed, and does not repeat their rows.
import { isConditional, readEdits } from '../protocol/edits'
import type { ChangeEvent, FieldEdit } from '../protocol/events'
import { isObject, valueAt } from '../protocol/json'
import { spliceOf } from '../protocol/row-diff'
import { textPrint } from './push-format'
import type { PushedWrite, SplicedEdit, WireWrite } from './push-format'
import { withoutRow } from './without-row'

/** A shorter text goes whole. */
const LONG_TEXT = 256
const REMEMBERED_TEXTS = 20

/**
 * Encodes the pushes to one stream. A long text goes as a splice of the one that this device last sent for its field.
 * If the field holds another by then, the handler turns the push away, and it goes again with whole texts.
 */
export class PushEncoder {
  /** By row and field, the least recent first. */
  readonly #sent = new Map<string, string>()

  encode(writes: readonly PushedWrite[], splices: boolean): WireWrite[] {
    return writes.map((write) => {
      if (!('events' in write)) return write
      const { events: given, ...rest } = write
      const events = given.map((event) => this.#encodeEvent(event, splices))
      const isSpliced = events.some(({ headers }) => headers.edits?.some((edit) => 'splice' in edit))
      return isSpliced ? { ...rest, spliced: events } : { ...rest, events }
    })
  }

  #encodeEvent(event: ChangeEvent, splices: boolean): ChangeEvent {
    const given = readEdits(event)
    if (!given || !isObject(event.value)) return event
    return withoutRow(
      event,
      given.map((edit) => this.#splice(event, edit, splices) ?? edit),
    )
  }

  #splice({ type, key, value }: ChangeEvent, edit: FieldEdit, splices: boolean): SplicedEdit | undefined {
    const text = valueAt(value, edit.path)
    if (typeof text !== 'string' || text.length < LONG_TEXT || isConditional(edit)) return undefined
    const id = JSON.stringify([type, key, edit.path])
    const base = this.#sent.get(id)
    this.#sent.delete(id)
    this.#sent.set(id, text)
    if (this.#sent.size > REMEMBERED_TEXTS) this.#sent.delete(this.#sent.keys().next().value as string)
    // The same text again is a retry, which may or may not have landed.
    if (!splices || base === undefined || base === text) return undefined
    const splice = spliceOf(base, text)
    return splice[2].length < text.length / 2 ? { path: edit.path, splice, base: textPrint(base) } : undefined
  }
}
