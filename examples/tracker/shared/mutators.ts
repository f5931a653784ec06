// Each of these runs twice: on the device, to show its result at once, and on the server, which has the last word.
import { defineMutators, WriteRefusedError } from 'streamdb/schema'
import { z } from 'zod'
import type { Role } from './access'
import { comment, issue, state } from './schema'
import type { Issue } from './schema'

export interface Context {
  user: string
  role: Role
  onServer: boolean
}

function requireOpen(found: Issue | undefined): Issue {
  if (!found) throw new WriteRefusedError('That issue has been deleted.')
  if (found.status === 'closed') throw new WriteRefusedError(`“${found.title}” has been closed.`)
  return found
}

export const mayDelete = ({ author }: Issue, { user, role }: Omit<Context, 'onServer'>) =>
  role === 'owner' || (role === 'member' && author === user)

export const mutators = defineMutators(state, {
  openIssue: {
    args: issue.pick({ id: true, title: true, createdAt: true }).extend({
      description: issue.shape.description.optional(),
      labels: issue.shape.labels.optional(),
    }),
    run(tx, { description = '', labels = [], ...fields }, { user, onServer }: Context) {
      // A device could only guess the number, so it shows none.
      const number = onServer ? (tx.counters.get('issue')?.last ?? 0) + 1 : null
      if (number) tx.counters.upsert({ id: 'issue', last: number })
      tx.issues.insert({ ...fields, description, labels, number, status: 'open', voters: [], author: user })
    },
  },

  vote: {
    args: z.object({ id: issue.shape.id, up: z.boolean() }),
    run(tx, { id, up }, { user }: Context) {
      const others = requireOpen(tx.issues.get(id)).voters.filter((voter) => voter !== user)
      tx.issues.update(id, (draft) => {
        draft.voters = up ? [...others, user] : others
      })
    },
  },

  comment: {
    args: comment.omit({ author: true }),
    run(tx, fields, { user }: Context) {
      requireOpen(tx.issues.get(fields.issueId))
      tx.comments.insert({ ...fields, author: user })
    },
  },

  deleteIssue: {
    args: issue.pick({ id: true }),
    run(tx, { id }, context: Context) {
      const found = tx.issues.get(id)
      if (!found) return
      if (!mayDelete(found, context)) {
        throw new WriteRefusedError('Only its author or the owner may delete an issue.')
      }
      for (const each of tx.comments.find({ issueId: id })) tx.comments.delete(each.id)
      tx.issues.delete(id)
    },
  },
})
