import { createStateSchema } from 'streamdb/schema'
import { z } from 'zod'

export const STREAM_PATH = '/v1/stream/board'

/** The demo's server refuses a write that carries this header, so that a visitor can see one fail. */
export const REFUSE_HEADER = 'x-demo-refuse'

/** A cache of this name exists during "Work offline". The service worker can see that, but not `localStorage`. */
export const OFFLINE_CACHE = 'board:offline'

export const STAGES = ['todo', 'doing', 'done'] as const
export const STAGE_NAMES = { todo: 'To do', doing: 'Doing', done: 'Done' }
export const MAX_TITLE_LENGTH = 200

const label = z.object({ id: z.string(), name: z.string(), hue: z.number() })

const task = z.object({
  id: z.string(),
  title: z.string().min(1).max(MAX_TITLE_LENGTH),
  stage: z.enum(STAGES),
  labelIds: z.array(z.string()),
  votes: z.number().default(0),
  rank: z.number(), // The highest is at the top of its column.
})

export type Label = z.infer<typeof label>
export type Task = z.infer<typeof task>
export type Stage = Task['stage']

export const state = createStateSchema({
  labels: { schema: label, type: 'label', primaryKey: 'id' },
  tasks: {
    schema: task,
    type: 'task',
    primaryKey: 'id',
    // Votes that are cast at the same moment add up, and labels come and go one by one.
    fields: { votes: 'counter', labelIds: 'set' },
    // The first release of the board gave a task one label.
    migrate: ({ labelId, ...row }) => ({ labelIds: labelId ? [labelId] : [], ...row }),
  },
})
