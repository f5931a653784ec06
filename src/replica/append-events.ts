// The events of one direct append. No server judges them, so they say what every reader must check.
import { divergenceKey } from '../protocol/divergence'
import type { RowEdit } from '../protocol/draft'
import type { ChangeEvent } from '../protocol/events'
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

/** Later writes were made on the row as the undo left it. A counter or a set may differ, since its edits need no base. */
function restores({ model, after }: RowEdit, { before }: RowEdit): boolean {
  if (!before || !after) return before === after
  return diff(before, after).every(({ path: [name = ''] }) => model.fields.get(name))
}

/**
 * The changes that an undo in the same append takes straight back, and those of that undo. Say a card is deleted and
 * restored offline, and a peer's vote lands just ahead of the append. Applying both would restore the card without it.
 */
function cancelledIn(writes: readonly AppendedWrite[]): Set<string> {
  const cancelled = new Set<string>()
  const byRow = new Map<string, { id: string; edit: RowEdit }[]>()
  for (const { id, undoes, edits } of writes.some(({ undoes }) => undoes) ? writes : []) {
    for (const edit of edits) {
      const { model, key } = edit
      const earlier = getOrAdd(byRow, divergenceKey(model.type, key), () => [])
      const last = earlier.at(-1)
      if (last && last.id === undoes && restores(edit, last.edit)) {
        earlier.pop()
        cancelled.add(partId(undoes, model.type, key)).add(partId(id, model.type, key))
      } else earlier.push({ id, edit })
    }
  }
  return cancelled
}

/** A cancelled event goes as a restatement. That changes nothing, and still gives its write an echo. */
export function appendEvents(writes: readonly AppendedWrite[]): ChangeEvent[] {
  const cancelled = cancelledIn(writes)
  const isCancelled = ({ type, key, headers }: ChangeEvent): boolean =>
    cancelled.size > 0 && cancelled.has(partId(headers.txid, type, key))
  return writes.flatMap(({ events, writes = [], round }) => {
    const rows = events.flatMap((event) => (isCancelled(event) ? [] : requiredBy(event)))
    const requires = {
      ...(rows.length && { rows }),
      ...(writes.length && { writes }),
      ...(round && { round }),
    }
    return events.map((event, index) => {
      const { requires: _, ...headers } = event.headers
      const isRequiring = !index && Object.keys(requires).length > 0
      const added = { ...(isCancelled(event) && { edits: [] }), ...(isRequiring && { requires }) }
      return { ...event, headers: { ...headers, ...added } }
    })
  })
}
