import { createStateSchema } from 'streamdb/schema'
import { z } from 'zod'

export const LABELS = ['bug', 'feature', 'design', 'docs'] as const
export const TITLE_LENGTH = 200
export const TEXT_LENGTH = 10_000

export const issue = z.object({
  id: z.uuid(),
  /** Null until the server has given it one. */
  number: z.int().nullable(),
  title: z.string().max(TITLE_LENGTH),
  description: z.string().max(TEXT_LENGTH),
  status: z.enum(['open', 'closed']),
  labels: z.array(z.enum(LABELS)),
  voters: z.array(z.string()),
  author: z.string(),
  createdAt: z.iso.datetime(),
})

export const comment = z.object({
  id: z.uuid(),
  issueId: z.uuid(),
  text: z.string().min(1).max(TEXT_LENGTH),
  author: z.string(),
  createdAt: z.iso.datetime(),
})

/** What a project's stream holds. */
export const state = createStateSchema({
  // As a set, `labels` keeps both when two users each add one.
  issues: { schema: issue, type: 'issue', primaryKey: 'id', fields: { labels: 'set' } },
  comments: { schema: comment, type: 'comment', primaryKey: 'id' },
  counters: { schema: z.object({ id: z.string(), last: z.int() }), type: 'counter', primaryKey: 'id' },
})

export type Issue = z.infer<typeof issue>
