import type { CommittedWrite } from 'streamdb/server'
import type { Issue, State } from '../shared/schema'
import { sees } from './access'
import type { Sync } from './sync'

/** Whom this change to an issue concerns, and why. */
function audienceOf(before: Issue | undefined, after: Issue) {
  const { assignee, author } = after
  if (before && after.commentCount > before.commentCount) {
    return [author, assignee].map((user) => ({ user, reason: 'commented' as const }))
  }
  const isNews = assignee !== before?.assignee || after.draft !== before.draft
  return isNews ? [{ user: assignee, reason: 'assigned' as const }] : []
}

/** An effect: it runs after the commit, even if the process dies in between. An email would be sent from here. */
export async function notify(sync: Sync, write: CommittedWrite<State>): Promise<void> {
  const actor = write.user
  for (const { collection, before, after: issue } of write.changes) {
    if (!actor || collection !== 'issues' || !issue) continue
    for (const { user, reason } of audienceOf(before, issue)) {
      if (!user || user === actor) continue
      // An effect may run twice for one write, so the id comes from that write.
      const id = `${write.id}/${issue.id}/${user}`
      const createdAt = new Date(write.time).toISOString()
      await sync.write(write.stream, (tx) => {
        if (tx.notifications.get(id) || !sees(tx, user, issue)) return
        tx.notifications.insert({ id, user, issueId: issue.id, actor, reason, createdAt })
      })
    }
  }
}
