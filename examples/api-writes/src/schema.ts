import { createStateSchema } from 'streamdb/schema'
import { z } from 'zod'

export const STREAM_PATH = '/v1/stream/notes'

export const userName = z.string().trim().min(1, 'Give a name.').max(40, 'A name has at most 40 characters.')

const note = z.object({ id: z.string(), text: z.string(), author: z.string() })
export type Note = z.infer<typeof note>

export const state = createStateSchema({ notes: { schema: note, type: 'note', primaryKey: 'id' } })
