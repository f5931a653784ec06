import { createStateSchema } from 'streamdb/schema'
import { documents } from 'streamdb/yjs'
import { z } from 'zod'

export const LABELS = ['bug', 'feature', 'design', 'docs'] as const
export const NAME_LENGTH = 60
export const TITLE_LENGTH = 200
export const COMMENT_LENGTH = 10_000

export const userName = z.string().regex(/^[a-z0-9][a-z0-9-]{1,39}$/)

export const project = z.object({ id: z.uuid(), name: z.string().min(1).max(NAME_LENGTH) })

export const member = z.object({
  id: z.string(),
  project: z.uuid(),
  user: userName,
  /** An owner manages the members, a member writes, and a guest only reads. */
  role: z.enum(['owner', 'member', 'guest']),
})

export const issue = z.object({
  id: z.uuid(),
  project: z.uuid(),
  /** The server gives it one when it is published. */
  number: z.int().nullable().default(null),
  /** Only its author sees a draft. */
  draft: z.boolean(),
  title: z.string().max(TITLE_LENGTH),
  /** The plain text of its document in `descriptions`. */
  description: z.string().default(''),
  status: z.enum(['open', 'closed']).default('open'),
  assignee: userName.nullable().default(null),
  labels: z.array(z.enum(LABELS)).default([]),
  voters: z.array(userName).default([]),
  commentCount: z.int().default(0),
  position: z.string(),
  author: userName,
  createdAt: z.iso.datetime(),
})

export const comment = z.object({
  id: z.uuid(),
  issueId: z.uuid(),
  text: z.string().min(1).max(COMMENT_LENGTH),
  author: userName,
  createdAt: z.iso.datetime(),
})

/** What a user has typed into an issue's comment box so far. */
const commentDraft = z.object({
  id: z.string(),
  user: userName,
  issueId: z.uuid(),
  text: z.string().max(COMMENT_LENGTH),
})

/** An issue's title as a user last saw it while editing, to name the issue by if it is gone when the edit is refused. */
const lastTitle = z.object({ id: z.string(), user: userName, issueId: z.uuid(), title: issue.shape.title })

/** It holds no text of the issue, which its user may lose sight of. */
const notification = z.object({
  id: z.string(),
  user: userName,
  issueId: z.uuid(),
  actor: userName,
  reason: z.enum(['assigned', 'commented']),
  read: z.boolean().default(false),
  createdAt: z.iso.datetime(),
})

/** The whole workspace, on one stream. `server/access.ts` says who sees which row. */
export const state = createStateSchema({
  people: { schema: z.object({ id: userName }), primaryKey: 'id' },
  passwords: { schema: z.object({ id: userName, salt: z.string(), hash: z.string() }), primaryKey: 'id' },
  projects: { schema: project, primaryKey: 'id' },
  members: { schema: member, primaryKey: 'id' },
  // As a set, `labels` keeps both when two users each add one.
  issues: { schema: issue, primaryKey: 'id', fields: { labels: 'set', commentCount: 'counter' } },
  descriptions: documents({ parent: 'issues', text: 'description' }),
  comments: { schema: comment, primaryKey: 'id' },
  commentDrafts: { schema: commentDraft, primaryKey: 'id' },
  lastTitles: { schema: lastTitle, primaryKey: 'id' },
  notifications: { schema: notification, primaryKey: 'id' },
  counters: { schema: z.object({ id: z.string(), last: z.int() }), primaryKey: 'id' },
})

export const memberId = (project: string, user: string) => `${project}/${user}`
/** The id of a user's private row about an issue. */
export const ownId = (issueId: string, user: string) => `${issueId}/${user}`

export type State = typeof state
export type Project = z.infer<typeof project>
export type Role = z.infer<typeof member>['role']
export type Issue = z.infer<typeof issue>
