// What each role may do. The page hides its controls by these rules, and the server enforces them.
import type { WriteTransaction } from 'streamdb/schema'
import { memberId } from './schema'
import type { Issue, Role, State } from './schema'

type Members = { members: Pick<WriteTransaction<State>['members'], 'get'> }

export const roleIn = (tx: Members, project: string, user: string) =>
  tx.members.get(memberId(project, user))?.role

export const mayWrite = (role: Role | undefined) => role === 'owner' || role === 'member'

/** Whoever sees a draft is its author, and it stays theirs whatever becomes of their role. */
export const mayEdit = (issue: Issue, role: Role | undefined) => issue.draft || mayWrite(role)

export const mayDelete = (issue: Issue, role: Role | undefined, user: string) =>
  role === 'owner' || (issue.author === user && mayEdit(issue, role))
