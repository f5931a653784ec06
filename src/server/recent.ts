import { diffRows } from '../protocol/row-diff'
import type { Change, Origin } from './changes'

/** What is kept of a change. With the current row it gives the row as it was, so no old row is held. */
export interface RecentChange {
  seq: number
  origin?: Origin
  row?: {
    type: string
    key: string
    operation: 'insert' | 'update' | 'delete'
    /** For an update: the patch that takes it back, as JSON, because a slice of a string keeps all of it alive. */
    undo?: string
    /** The update removed a top-level field. */
    removesField?: boolean
  }
}

const KEPT_BYTES = 1024 * 1024
const CHANGE_BYTES = 256

const weigh = ({ row }: RecentChange): number => CHANGE_BYTES + (row?.undo?.length ?? 0)

/** How many changes are taken from a log's past, as after a restart. */
export const MOST_RECALLED = KEPT_BYTES / CHANGE_BYTES / 2

function toRecent({ seq, origin, row }: Change): RecentChange {
  if (!row) return { seq, origin }
  const { type, key, before, after } = row
  if (!before || !after) return { seq, origin, row: { type, key, operation: after ? 'insert' : 'delete' } }
  const undo = JSON.stringify(diffRows(after, before))
  const removesField = Object.keys(before).some((name) => !Object.hasOwn(after, name))
  return { seq, origin, row: { type, key, operation: 'update', undo, removesField } }
}

/** A stream's latest changes, from which readers that are live, or a little behind, get each write's echo and patch. */
export class Recent {
  bytes = 0
  #changes: RecentChange[] = []
  /** Every change from this position on is here. */
  from: number

  constructor(from: number) {
    this.from = from
  }

  /** Older changes make room. These stay whatever their size, since live readers have yet to get them. */
  add(changes: readonly Change[]): void {
    const added = changes.map(toRecent)
    for (const change of added) this.bytes += weigh(change)
    if (this.bytes > KEPT_BYTES) {
      let dropped = 0
      for (const change of this.#changes) {
        if (this.bytes <= KEPT_BYTES / 2) break
        this.bytes -= weigh(change)
        this.from = change.seq + 1
        dropped++
      }
      this.#changes = this.#changes.slice(dropped)
    }
    for (const change of added) this.#changes.push(change)
  }

  /** Adds the changes from position `from` up to the first that is here. */
  prepend(from: number, changes: readonly RecentChange[]): void {
    for (const change of changes) this.bytes += weigh(change)
    this.#changes = [...changes, ...this.#changes]
    this.from = from
  }

  /** Nothing if some of them are no longer here. */
  since(from: number): RecentChange[] | undefined {
    if (from < this.from) return undefined
    return this.#changes.slice(this.#changes.findLastIndex(({ seq }) => seq < from) + 1)
  }
}
