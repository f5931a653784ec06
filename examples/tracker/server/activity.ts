import type { HistoryEntry } from 'streamdb/server'
import type { Issue } from '../shared/schema'
import type { Tx } from './access'
import { WORKSPACE } from './log'
import { contextOf, sync } from './sync'

export interface Activity {
  user: string
  time: number
  text: string
}

const without = (items: string[], others: string[]) => items.filter((item) => !others.includes(item))

function* describe(tx: Tx, { name, before, after }: HistoryEntry<Issue>): Generator<string> {
  if (!after) return
  if (name === 'createIssue') yield after.draft ? 'started this draft' : 'opened this issue'
  if (name === 'publishIssue') yield 'published this issue'
  if (name === 'moveIssue') yield `moved it to ${tx.projects.get(after.project)?.name}`
  if (!before) return
  if (before.title !== after.title) yield 'changed the title'
  if (before.description !== after.description) yield 'edited the description'
  if (before.status !== after.status) yield after.status === 'open' ? 'reopened it' : 'closed it'
  if (before.assignee !== after.assignee) yield `assigned it to ${after.assignee ?? 'nobody'}`
  for (const label of without(after.labels, before.labels)) yield `added the label ${label}`
  for (const label of without(before.labels, after.labels)) yield `removed the label ${label}`
}

/** Given a user, `history` leaves out the versions that they may not see, such as those of a draft. */
export async function activityOf(issueId: string, user: string): Promise<Activity[]> {
  const history = await sync.history(WORKSPACE, 'issues', issueId, { user, context: contextOf(user) })
  const all = await sync.read(WORKSPACE, (tx) =>
    history.flatMap((entry) =>
      // The samples were written by the server, and have no user.
      [...describe(tx, entry)].map((text) => ({
        user: entry.user ?? entry.after!.author,
        time: entry.time,
        text,
      })),
    ),
  )
  // Typing makes many changes in a row, and the last stands for them all.
  return all.filter(({ user, text }, index) => user !== all[index + 1]?.user || text !== all[index + 1]?.text)
}
