// A database for Streamkeeper. docs/producers.md says what it needs of your server.
import { createStateSchema, createStreamDB, indexedDBStorage } from 'streamdb'
import { z } from 'zod'

const state = createStateSchema({
  notes: { type: 'note', primaryKey: 'id', schema: z.object({ id: z.string(), text: z.string() }) },
})

export const openNotes = (url: string) =>
  createStreamDB({ state, storage: indexedDBStorage('notes'), streamOptions: { url } })
