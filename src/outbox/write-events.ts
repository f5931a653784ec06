import type { ChangeEvent } from '../protocol/events'
import { toEvents } from '../replica/changes'
import type { OrderedWrite } from '../replica/changes'
import type { View } from '../replica/view'

/** The write's events on the newest rows, or nothing if it does not apply. They share objects with the rows. */
export function eventsOf(
  { pending }: View,
  { id, mutator, undoes, merged = [] }: OrderedWrite,
  { edits }: { edits: boolean },
): ChangeEvent[] | undefined {
  if (pending.isWaiting(id)) return undefined
  return pending.editsOf(id)?.flatMap((edit) => {
    // Only a plain write is sure to change the types that it was made on.
    const merges = mutator || undoes ? edit.model.merge : merged.includes(edit.model.type)
    return toEvents(edit, { txid: id, edits, merges })
  })
}
