// Who sees which row, and who may change it without a mutator.
import { isDeepStrictEqual } from 'node:util'
import { WriteRefusedError } from 'streamdb/server'
import type { ReadTransaction, SyncHandlerOptions } from 'streamdb/server'
import { READ_ONLY } from '../shared/mutators'
import type { Context, mutators } from '../shared/mutators'
import { mayEdit, roleIn } from '../shared/roles'
import { ownId } from '../shared/schema'
import type { Issue, State } from '../shared/schema'

export type Tx = ReadTransaction<State>
type Options = SyncHandlerOptions<State, typeof mutators, Context>

const scopesOf = (tx: Tx, user: string) => [
  'everyone',
  `user:${user}`,
  ...tx.members.find({ user }).map(({ project }) => `project:${project}`),
]

const scopeOf = (issue: Issue) => (issue.draft ? `user:${issue.author}` : `project:${issue.project}`)

/** For the server's own code, which sees every row. */
export const sees = (tx: Tx, user: string, issue: Issue) => scopesOf(tx, user).includes(scopeOf(issue))

/** `passwords` is not listed, so it stays on the server. A description is wherever its issue is. */
export const access: Options['access'] = {
  user: (tx, { user }) => scopesOf(tx, user),
  rows: {
    people: () => 'everyone',
    counters: () => 'everyone',
    projects: ({ id }) => `project:${id}`,
    members: ({ project }) => `project:${project}`,
    issues: scopeOf,
    comments: { parent: 'issues', field: 'issueId' },
    commentDrafts: ({ user }) => `user:${user}`,
    lastTitles: ({ user }) => `user:${user}`,
    notifications: ({ user }) => `user:${user}`,
  },
}

/** An issue's other fields change only through the mutators. */
const guarded = ({ title, status, assignee, labels, position, ...others }: Issue) => others

export const allow: Options['allow'] = (change, { user }, tx) => {
  switch (change.collection) {
    case 'issues':
    case 'descriptions':
      if (change.operation !== 'update') return false
      if (!mayEdit(change.before, roleIn(tx, change.before.project, user)))
        throw new WriteRefusedError(READ_ONLY)
      return (
        change.collection === 'descriptions' ||
        isDeepStrictEqual(guarded(change.before), guarded(change.after))
      )
    case 'commentDrafts':
    case 'lastTitles':
      return !change.after || change.key === ownId(change.after.issueId, user)
    case 'notifications':
      return change.operation === 'update'
    default:
      return false
  }
}
