// A push says what its writes changed, and does not repeat their rows.
import { isConditional, readEdits } from '../protocol/edits'
import type { ChangeEvent, FieldEdit } from '../protocol/events'
import { isObject, setField, valueAt } from '../protocol/json'
import type { Fields } from '../protocol/json'
import { spliceOf } from '../protocol/row-patch'
import { textPrint } from './push-format'
import type { PushedWrite, SplicedEdit, WireWrite } from './push-format'

/** A shorter text goes whole. */
const LONG_TEXT = 256
const REMEMBERED_TEXTS = 20

/** Only what `value` has at these paths. */
function pick(value: Fields, paths: readonly string[][]): Fields {
  const picked: Fields = {}
  for (const name of new Set(paths.map(([first]) => first as string))) {
    const field = valueAt(value, [name])
    const inner = paths.filter(([first]) => first === name).map((path) => path.slice(1))
    setField(
      picked,
      name,
      isObject(field) && inner.every(({ length }) => length) ? pick(field, inner) : field,
    )
  }
  return picked
}

/** An update with only the fields that its edits name, less those that go as splices. */
export function withoutRow(event: ChangeEvent, edits = readEdits(event)): ChangeEvent {
  if (!edits || !isObject(event.value)) return event
  const paths = edits.flatMap((edit) => ('splice' in edit ? [] : [edit.path]))
  return { ...event, value: pick(event.value, paths), headers: { ...event.headers, edits: [...edits] } }
}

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
