// A database for BroadcastHub. docs/producers.md says what it needs of your server.
import { add, createLiveQueryCollection, eq, multiply } from '@tanstack/db'
import { createStateSchema, createStreamDB, indexedDBStorage } from 'streamdb'
import { z } from 'zod'

const Payload = z.object({
  action: z.enum(['append', 'prepend', 'update', 'remove']),
  target: z.string(),
  id: z.coerce.string(),
  content: z.string().nullish(),
})

const state = createStateSchema({
  items: {
    primaryKey: 'id',
    updates: 'merge',
    // An update of an item that was never added has no target, so it is in no list.
    schema: z.object({
      id: z.string(),
      html: z.string(),
      target: z.string().optional(),
      side: z.number().optional(),
    }),
  },
})

export function openHub(url: string) {
  return createStreamDB({
    state,
    storage: indexedDBStorage('hub', { version: 1 }), // Raise the version when decode changes.
    streamOptions: { url },
    decode(message) {
      const { action, target, id, content } = Payload.parse(message)
      const html = content ?? ''
      if (action === 'remove') return state.items.delete({ key: id })
      if (action === 'update') return state.items.update({ value: { id, html } })
      return state.items.insert({ value: { id, html, target, side: action === 'prepend' ? -1 : 1 } })
    },
  })
}

/** Prepended items, newest first, then appended ones, oldest first. */
export const listOf = (db: ReturnType<typeof openHub>, target: string) =>
  createLiveQueryCollection((q) =>
    q
      .from({ item: db.collections.items })
      .where(({ item }) => eq(item.target, target))
      .orderBy(({ item }) => multiply(item.side, add(item._firstSeq, 1))),
  )
