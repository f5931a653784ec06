import { createStateSchema, createStreamDB } from 'streamdb'
import { createPresence } from 'streamdb/presence'
import { usePresence } from 'streamdb/presence/react'
import { expectTypeOf, test } from 'vitest'
import { z } from 'zod'

const state = createStateSchema({ issues: { schema: z.object({ id: z.string() }), primaryKey: 'id' } })
const db = createStreamDB({ streamOptions: { url: '/sync' }, server: true, state })
const schema = z.object({ x: z.number().default(0) })

test("set takes the schema's input, peers have its output, and at names a collection", () => {
  const presence = createPresence(db, { schema, at: { collection: 'issues', key: 'a' } })
  presence.set({})
  expectTypeOf(presence.peers.toArray[0]!.state).toEqualTypeOf<{ x: number }>()
  // @ts-expect-error x is a number
  presence.set({ x: 'left' })
  // @ts-expect-error no such collection
  createPresence(db, { schema, at: { collection: 'isues', key: 'a' } })
})

export function useTyped() {
  expectTypeOf(usePresence(db, { schema }).peers[0]!.state).toEqualTypeOf<{ x: number }>()
  // @ts-expect-error no such collection
  usePresence(db as typeof db | undefined, { schema, at: { collection: 'isues', key: 'a' } })
}
