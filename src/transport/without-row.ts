// Apart from push-encoding.ts, since a write is measured at its call, before the code that sends has come.
import { readEdits } from '../protocol/edits'
import type { ChangeEvent } from '../protocol/events'
import { isObject, setField, valueAt } from '../protocol/json'
import type { Fields } from '../protocol/json'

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
