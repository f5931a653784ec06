import type { Issue } from '../shared/schema'
import { sees } from './access'
import type { Tx } from './access'
import { WORKSPACE } from './log'
import { sync } from './sync'

export interface Activity {
  user: string
  time: number
  text: string
}

const without = (items: string[], others: string[]) => items.filter((item) => !others.includes(item))

/** What one change did, in words, as far as this reader may know. */
function* describe(tx: Tx, reader: string, before: Issue | undefined, after: Issue): Generator<string> {
  if (!sees(tx, reader, after)) return
  if (!before) return yield after.draft ? 'started this draft' : 'opened this issue'
  if (before.draft && !after.draft) yield 'published this issue'
  if (before.project !== after.project) yield `moved it to ${tx.projects.get(after.project)?.name}`
  if (!sees(tx, reader, before)) return
  if (before.title !== after.title) yield 'changed the title'
  if (before.description !== after.description) yield 'edited the description'
  if (before.status !== after.status) yield after.status === 'open' ? 'reopened it' : 'closed it'
  if (before.assignee !== after.assignee) yield `assigned it to ${after.assignee ?? 'nobody'}`
  for (const label of without(after.labels, before.labels)) yield `added the label ${label}`
  for (const label of without(before.labels, after.labels)) yield `removed the label ${label}`
}

/**
 * `history` checks no access. So this checks the issue, and then each of its versions, since it may once have been a
 * draft, or in a project that the reader cannot see.
 */
export async function activityOf(issueId: string, reader: string): Promise<Activity[] | undefined> {
  const history = await sync.history(WORKSPACE, 'issues', issueId)
  return sync.read(WORKSPACE, (tx) => {
    const issue = tx.issues.get(issueId)
    if (!issue || !sees(tx, reader, issue)) return undefined
    const all = history.flatMap(({ user = issue.author, time, before, after }) =>
      after ? [...describe(tx, reader, before, after)].map((text) => ({ user, time, text })) : [],
    )
    // Typing makes many changes in a row, and the last stands for them all.
    return all.filter(
      ({ user, text }, index) => user !== all[index + 1]?.user || text !== all[index + 1]?.text,
    )
  })
}
