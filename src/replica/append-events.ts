// The events of one direct append. No server judges them, so they say what every reader must check.
import { divergenceKey } from '../protocol/divergence'
import type { RowEdit } from '../protocol/draft'
import type { ChangeEvent, FieldEdit } from '../protocol/events'
import { isObject } from '../protocol/json'
import { diff } from '../protocol/patches'
import { requiredBy } from '../protocol/requirements'
import type { Requirements } from '../protocol/requirements'
import { getOrAdd } from '../support/maps'

export interface AppendedWrite extends Omit<Requirements, 'rows'> {
  id: string
  undoes?: string
  edits: readonly RowEdit[]
  events: readonly ChangeEvent[]
}

const partId = (txid: unknown, type: string, key: string): string => JSON.stringify([txid, type, key])

/**
 * What must stay of a write and its undo, if they cancel out. Later writes were made on the row as the undo left it, which may
 * have defaults where it had no field, and they need those that are objects. A counter or a set may differ, since its edits need no base.
 */
function remainsOf({ model, after }: RowEdit, { before }: RowEdit): FieldEdit[] | undefined {
  if (!before || !after) return before === after ? [] : undefined
  const left = diff(before, after).filter(({ path: [name = ''] }) => !model.fields.get(name))
  if (left.some(({ op }) => op !== 'add')) return undefined
  return left.flatMap(({ path, value }) => (isObject(value) ? { path, ifMissing: true } : []))
}

/**
 * The changes that an undo in the same append takes straight back, and those of that undo, with the edits that remain. Say a card is deleted and
 * restored offline, and a peer's vote lands just ahead of the append. Applying both would restore the card without it.
 */
function cancelledIn(writes: readonly AppendedWrite[]): Map<string, FieldEdit[]> {
  const cancelled = new Map<string, FieldEdit[]>()
  const byRow = new Map<string, { id: string; edit: RowEdit }[]>()
  for (const { id, undoes, edits } of writes.some(({ undoes }) => undoes) ? writes : []) {
    for (const edit of edits) {
      const { model, key } = edit
      const earlier = getOrAdd(byRow, divergenceKey(model.type, key), () => [])
      const last = earlier.at(-1)
      const remains = last && last.id === undoes && remainsOf(edit, last.edit)
      if (remains) {
        earlier.pop()
        cancelled.set(partId(undoes, model.type, key), []).set(partId(id, model.type, key), remains)
      } else earlier.push({ id, edit })
    }
  }
  return cancelled
}

/** A cancelled event goes as a restatement. That changes nothing, and still gives its write an echo. */
export function appendEvents(writes: readonly AppendedWrite[]): ChangeEvent[] {
  const cancelled = cancelledIn(writes)
  const remainsIn = ({ type, key, headers }: ChangeEvent): FieldEdit[] | undefined =>
    cancelled.size ? cancelled.get(partId(headers.txid, type, key)) : undefined
  return writes.flatMap(({ events, writes = [], round }) => {
    const rows = events.flatMap((event) => (remainsIn(event) ? [] : requiredBy(event)))
    const requires = {
      ...(rows.length && { rows }),
      ...(writes.length && { writes }),
      ...(round && { round }),
    }
    return events.map((event, index) => {
      const { requires: _, ...headers } = event.headers
      const isRequiring = !index && Object.keys(requires).length > 0
      const remains = remainsIn(event)
      const edits = remains && (headers.operation === 'update' ? remains : [])
      return { ...event, headers: { ...headers, ...(edits && { edits }), ...(isRequiring && { requires }) } }
    })
  })
}
