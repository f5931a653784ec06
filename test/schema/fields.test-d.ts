import { createLiveQueryCollection, createStateSchema, createStreamDB } from 'streamdb'
import type { StateOptions } from 'streamdb'
import { expectTypeOf } from 'vitest'
import { z } from 'zod'

const schema = z.object({
  id: z.string(),
  likes: z.number().default(0),
  tags: z.array(z.string()).optional(),
})

const state = createStateSchema({
  posts: {
    schema,
    primaryKey: 'id',
    fields: { likes: 'counter', tags: 'set' },
    migrate: ({ votes, ...row }) => ({ ...row, likes: votes ?? row.likes }),
    syncMode: 'lazy',
    indexes: [['id', 'likes'], ['_seq']],
  },
  untyped: { fields: { anything: 'set' }, indexes: [['other']] },
})
expectTypeOf(state.posts.insert).parameter(0).toHaveProperty('value').toEqualTypeOf<z.input<typeof schema>>()

const db = createStreamDB({ streamOptions: { url: '/stream' }, state })
const { posts } = db.collections
posts.insert({ id: 'a' })
posts.update('a', (post) => void post.likes++)
// @ts-expect-error this one has no default
posts.update('a', (post) => void post.tags.push('x'))
db.write((tx) => tx.posts.update('a', (post) => void post.likes++))
expectTypeOf(createLiveQueryCollection((q) => q.from({ posts })).toArray[0]!.likes).toEqualTypeOf<number>()
expectTypeOf(posts.utils.load('a')).resolves.toEqualTypeOf<() => void>()

// @ts-expect-error a number is not a set
createStateSchema({ posts: { schema, fields: { likes: 'set' } } })
// @ts-expect-error text is not a counter
createStateSchema({ posts: { schema, fields: { id: 'counter' } } })
// @ts-expect-error no such field
createStateSchema({ posts: { schema, fields: { like: 'counter' } } })
// @ts-expect-error no such field
createStateSchema({ posts: { schema, indexes: [['like']] } })

export const wrapped = <T extends StateOptions>(collections: T) => createStateSchema(collections)
