import { createStateSchema, createStreamDB } from 'streamdb'
import { createSyncHandler } from 'streamdb/server'
import { documents, openDocument } from 'streamdb/yjs'
import { useDocument } from 'streamdb/yjs/react'
import { expectTypeOf, test } from 'vitest'
import type { Doc } from 'yjs'
import { z } from 'zod'

const state = createStateSchema({
  issues: { schema: z.object({ id: z.string(), author: z.string() }), primaryKey: 'id' },
  bodies: documents({ parent: 'issues' }),
})
const db = createStreamDB({ state })

test('only a collection of documents can be opened', () => {
  expectTypeOf(openDocument(db, 'bodies', 1).doc).toEqualTypeOf<Doc>()
  // @ts-expect-error It has rows.
  openDocument(db, 'issues', 1)
})

test('a loaded document has its doc', () => {
  function useLoaded() {
    const { doc, loaded } = useDocument(db, 'bodies', '1')
    if (loaded) return doc
    throw new Error('Not loaded.')
  }
  expectTypeOf(useLoaded).returns.toEqualTypeOf<Doc>()
})

test('allow is given the parent row, and access needs no rule for documents', () => {
  createSyncHandler({
    state,
    authorize: () => ({ stream: 's', user: 'ann' }),
    access: { user: (_, { user }) => [user], rows: { issues: ({ author }) => author } },
    allow(change) {
      if (change.collection === 'bodies' && change.operation === 'update')
        expectTypeOf(change.after.author).toEqualTypeOf<string>()
      return true
    },
  })
})
