// Earlier versions of rows, which are found by taking the log's changes back from the current row.
import type { Log, StoredCommit } from '../log/types'
import type { Model } from '../protocol/definition'
import type { Fields } from '../protocol/json'
import { getOrAdd } from '../support/maps'
import { rowId } from './changes'
import { takeStep, writesOf } from './logged'
import type { LoggedWrite } from './logged'
import { shown } from './row-change'
import type { Viewer } from './scopes/viewer'
import type { StreamState } from './state'
import type { HistoryEntry } from './types'

interface Version {
  write: LoggedWrite
  time: number
  /** Rises from each write of the stream to the next. */
  order: number
  before: Fields | undefined
  after: Fields | undefined
}

interface RowName {
  type: string
  key: string
}

interface Past {
  now: Fields | undefined
  versions: Version[]
}

/** What these commits did to one row, oldest first. `value` is the row after the last of them. */
export function versionsOf(
  row: RowName,
  value: Fields | undefined,
  commits: readonly StoredCommit[],
): Version[] {
  const versions: Version[] = []
  for (const commit of [...commits].reverse()) {
    const writes = writesOf(commit)
    for (const [at, write] of [...writes.entries()].reverse()) {
      const change = write.changes.find(([type, key]) => type === row.type && key === row.key)
      if (!change) continue
      const before = takeStep(value, change[3])
      const order = commit.parent.position + at / writes.length
      versions.push({ write, time: commit.time, order, before, after: value })
      value = before
    }
  }
  return versions.reverse()
}

export async function historyOf(
  log: Log,
  stream: string,
  state: StreamState,
  model: Model,
  key: string,
  viewer?: Viewer,
): Promise<HistoryEntry[]> {
  const pasts = new Map<string, Promise<Past>>()
  const pastOf = (row: RowName): Promise<Past> =>
    getOrAdd(pasts, rowId(row), async () => {
      const now = state.rows.get(row.type, row.key)?.value
      return { now, versions: versionsOf(row, now, await log.commitsOf(stream, row, 0, state.position)) }
    })

  /** A published row may once have been a draft, or the child of one. So each version is judged by the rows of its time. */
  async function wasSeen(
    row: RowName,
    value: Fields | undefined,
    isLater: (order: number) => boolean,
  ): Promise<boolean> {
    const sight = !!value && (viewer?.sightOf(row, value) ?? true)
    if (typeof sight === 'boolean') return sight
    const { now, versions } = await pastOf(sight)
    const next = versions.find(({ order }) => isLater(order))
    return wasSeen(sight, next ? next.before : now, isLater)
  }

  const row = { type: model.type, key }
  const { now, versions } = await pastOf(row)
  if (viewer && !viewer.sees(row.type, key)) return []
  const entries: HistoryEntry[] = []
  for (const { write, time, order, before, after } of versions) {
    const seesBefore = await wasSeen(row, before, (other) => other >= order)
    const seesAfter = (!!after && after === now) || (await wasSeen(row, after, (other) => other > order))
    if (!seesBefore && !seesAfter) continue
    entries.push({
      id: write.txid,
      time,
      user: write.user,
      name: write.name,
      before: seesBefore ? shown(model, key, before as Fields) : undefined,
      after: seesAfter ? shown(model, key, after as Fields) : undefined,
    })
  }
  return entries
}
