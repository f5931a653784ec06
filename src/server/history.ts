// Earlier versions of rows, which are found by taking the log's changes back from the current row.
import type { Log, StoredCommit } from '../log/types'
import type { Model } from '../protocol/definition'
import type { Fields } from '../protocol/json'
import { takeStep, writesOf } from './logged'
import type { LoggedWrite } from './logged'
import { shown } from './row-change'
import type { Viewer } from './scopes/viewer'
import type { StreamState } from './state'
import type { HistoryEntry } from './types'

interface Version {
  write: LoggedWrite
  time: number
  before: Fields | undefined
  after: Fields | undefined
}

/** What these commits did to one row, oldest first. `value` is the row after the last of them. */
export function versionsOf(
  row: { type: string; key: string },
  value: Fields | undefined,
  commits: readonly StoredCommit[],
): Version[] {
  const versions: Version[] = []
  for (const commit of [...commits].reverse()) {
    for (const write of writesOf(commit).reverse()) {
      const change = write.changes.find(([type, key]) => type === row.type && key === row.key)
      if (!change) continue
      const before = takeStep(value, change[3])
      versions.push({ write, time: commit.time, before, after: value })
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
  const row = { type: model.type, key }
  const value = state.rows.get(row.type, key)?.value
  const commits = await log.commitsOf(stream, row, 0, state.position)
  if (viewer && !viewer.sees(row.type, key)) return []
  // A published row may once have been a draft, so each version is judged by itself.
  const show = (version: Fields | undefined): Fields | undefined =>
    version && (!viewer || viewer.wouldSee(row.type, key, version)) ? shown(model, key, version) : undefined
  return versionsOf(row, value, commits)
    .map(({ write: { txid: id, user, name }, time, before, after }) => ({
      id,
      time,
      user,
      name,
      before: show(before),
      after: show(after),
    }))
    .filter(({ before, after }) => before ?? after)
}
