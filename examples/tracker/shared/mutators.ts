// Each of these runs twice: on the device, to show its result at once, and on the server, which has the last word.
// Both times it sees only the rows that its user may see.
import { defineMutators, WriteRefusedError } from 'streamdb/schema'
import type { WriteTransaction } from 'streamdb/schema'
import { z } from 'zod'
import { mayDelete, mayEdit, mayWrite, roleIn } from './roles'
import { comment, issue, member, memberId, project, state } from './schema'
import type { Issue, State } from './schema'

export interface Context {
  user: string
  onServer: boolean
}

type Tx = WriteTransaction<State>

export const READ_ONLY = 'Only members can write in this project.'
export const GONE = 'The issue was deleted, or you no longer have access to it.'

function ensure(condition: unknown, reason: string): asserts condition {
  if (!condition) throw new WriteRefusedError(reason)
}

function editableIssue(tx: Tx, id: string, user: string): Issue {
  const found = tx.issues.get(id)
  ensure(found, GONE)
  ensure(mayEdit(found, roleIn(tx, found.project, user)), READ_ONLY)
  return found
}

/** A device could only guess the number, so it shows none. */
function takeNumber(tx: Tx, { onServer }: Context): number | null {
  if (!onServer) return null
  const last = (tx.counters.get('issue')?.last ?? 0) + 1
  tx.counters.upsert({ id: 'issue', last })
  return last
}

export const mutators = defineMutators(state, {
  createProject: {
    args: project,
    run(tx, { id, name }, { user }: Context) {
      tx.projects.insert({ id, name })
      tx.members.insert({ id: memberId(id, user), project: id, user, role: 'owner' })
    },
  },

  /** With no `role`, it takes the user's access away. */
  setRole: {
    args: member.pick({ project: true, user: true }).extend({ role: z.enum(['member', 'guest']).optional() }),
    run(tx, { project, user, role }, context: Context) {
      ensure(roleIn(tx, project, context.user) === 'owner', 'Only the owner can change who has access.')
      ensure(user !== context.user, 'The owner’s own access cannot change.')
      ensure(tx.people.get(user), `Nobody has the name “${user}”.`)
      const id = memberId(project, user)
      if (role) tx.members.upsert({ id, project, user, role })
      else if (tx.members.get(id)) tx.members.delete(id)
    },
  },

  createIssue: {
    args: issue.omit({ number: true, voters: true, commentCount: true, author: true }),
    run(tx, fields, context: Context) {
      ensure(mayWrite(roleIn(tx, fields.project, context.user)), READ_ONLY)
      tx.issues.insert({
        ...fields,
        number: fields.draft ? null : takeNumber(tx, context),
        author: context.user,
      })
    },
  },

  publishIssue: {
    args: issue.pick({ id: true }),
    run(tx, { id }, context: Context) {
      const { project, draft } = editableIssue(tx, id, context.user)
      ensure(mayWrite(roleIn(tx, project, context.user)), READ_ONLY)
      if (!draft) return
      const number = takeNumber(tx, context)
      tx.issues.update(id, (issue) => void Object.assign(issue, { draft: false, number }))
    },
  },

  /** Its description and its comments go with it, since they are wherever the issue is. */
  moveIssue: {
    args: issue.pick({ id: true, project: true, position: true }),
    run(tx, { id, ...place }, { user }: Context) {
      editableIssue(tx, id, user)
      ensure(mayWrite(roleIn(tx, place.project, user)), READ_ONLY)
      tx.issues.update(id, (issue) => void Object.assign(issue, place))
    },
  },

  deleteIssue: {
    args: issue.pick({ id: true }),
    run(tx, { id }, { user }: Context) {
      const found = tx.issues.get(id)
      if (!found) return
      const role = roleIn(tx, found.project, user)
      ensure(mayDelete(found, role, user), 'Only its author or the owner can delete an issue.')
      for (const comment of tx.comments.find({ issueId: id })) tx.comments.delete(comment.id)
      tx.issues.delete(id)
    },
  },

  vote: {
    args: z.object({ id: issue.shape.id, up: z.boolean() }),
    run(tx, { id, up }, { user }: Context) {
      const others = editableIssue(tx, id, user).voters.filter((voter) => voter !== user)
      tx.issues.update(id, (issue) => void (issue.voters = up ? [...others, user] : others))
    },
  },

  comment: {
    args: comment.omit({ author: true }),
    run(tx, fields, { user }: Context) {
      ensure(editableIssue(tx, fields.issueId, user).status === 'open', 'The issue has been closed.')
      tx.comments.insert({ ...fields, author: user })
      tx.issues.update(fields.issueId, (issue) => void issue.commentCount++)
    },
  },
})

/** Mutators are pure, so a new row's id and time come in with the arguments. */
export const newRow = () => ({ id: crypto.randomUUID(), createdAt: new Date().toISOString() })
