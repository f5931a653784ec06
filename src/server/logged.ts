// A write as a log's table holds it. A change can be applied in either direction, so the current rows and the commits
// that are kept give every earlier row, however much of the beginning has been dropped.
import type { StoredCommit } from '../log/types'
import type { Fields } from '../protocol/json'
import { diffRows } from '../protocol/row-diff'
import { patchRow } from '../protocol/row-patch'
import type { RowPatch } from '../protocol/row-patch'
import type { Origin } from './changes'
import type { RecentChange } from './recent'
import type { Write } from './stream-log'

/** How to get from one version of a row to the other: by a patch, or as a whole row. `null` is no row. */
type Step = RowPatch | Fields | null

export type LoggedChange = [type: string, key: string, redo: Step, undo: Step]

export interface LoggedWrite extends Origin {
  user?: string
  name?: string
  args?: unknown
  changes: LoggedChange[]
}

export function encodeWrite({ origin, user, call, edits }: Write): string {
  const changes = edits.map(({ model: { type }, key, before, after }): LoggedChange =>
    before && after
      ? [type, key, diffRows(before, after), diffRows(after, before)]
      : [type, key, after ?? null, before ?? null],
  )
  return JSON.stringify({
    ...origin,
    user,
    name: call?.name,
    args: call?.args,
    changes,
  } satisfies LoggedWrite)
}

export const writesOf = ({ writes }: StoredCommit): LoggedWrite[] => JSON.parse(writes) as LoggedWrite[]

export const takeStep = (row: Fields | undefined, step: Step): Fields | undefined =>
  Array.isArray(step) ? patchRow(row, step) : (step ?? undefined)

/** Gives each row of each write its position, from `start` on. */
export function numberChanges<Row>(
  start: number,
  writes: readonly { origin: Origin; rows: Row[] }[],
): { seq: number; origin: Origin; row: Row | undefined }[] {
  let seq = start
  return writes.flatMap(({ origin, rows }) =>
    (rows.length ? rows : [undefined]).map((row) => ({ seq: seq++, origin, row })),
  )
}

export function recentChangesOf(commit: StoredCommit): RecentChange[] {
  const toRow = ([type, key, redo, undo]: LoggedChange): RecentChange['row'] => {
    if (!Array.isArray(redo)) return { type, key, operation: redo ? 'insert' : 'delete' }
    const removesField = redo.some((step) => step.length === 1 && step[0].length === 1)
    return { type, key, operation: 'update', undo: JSON.stringify(undo), removesField }
  }
  const writes = writesOf(commit).map(({ txid, author, changes }) => ({
    origin: { txid, author },
    rows: changes.map(toRow),
  }))
  return numberChanges(commit.parent.position, writes)
}
