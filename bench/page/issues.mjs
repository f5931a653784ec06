import { BTreeIndex, eq } from '@tanstack/db'
import { z } from 'zod'
import { WINDOW } from './check.mjs'

export const issueDefinition = {
  type: 'issue',
  primaryKey: 'id',
  schema: z.object({
    id: z.string(),
    title: z.string(),
    status: z.enum(['backlog', 'todo', 'doing', 'review', 'done']),
    priority: z.number(),
    assignee: z.string(),
    labels: z.array(z.string()),
    modified: z.number(),
  }),
}

export const LAZY = { syncMode: 'lazy', indexes: [['status', 'modified']] }

/** TanStack DB asks for this index. Without it, each row that leaves the window costs a scan of all. */
export const indexByModified = (issues) =>
  issues.createIndex((issue) => issue.modified, { indexType: BTreeIndex })

export const windowQuery = (issues) => (q) =>
  q
    .from({ issue: issues })
    .where(({ issue }) => eq(issue.status, WINDOW.status))
    .orderBy(({ issue }) => issue.modified, 'desc')
    .limit(WINDOW.size)
