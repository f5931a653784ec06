import { createStateSchema, createStreamDB, defineMutators } from 'streamdb'
import type { AnyStreamDB, StreamDB, Write } from 'streamdb'
import { expectTypeOf } from 'vitest'
import { z } from 'zod'

const issue = z.object({ id: z.string(), title: z.string(), votes: z.number().default(0) })
const state = createStateSchema({ issues: { schema: issue, primaryKey: 'id' } })

const mutators = defineMutators(state, {
  open: {
    args: z.object({ id: z.string(), title: z.string().default('Untitled') }),
    run(tx, args, context: { user: string }) {
      expectTypeOf(args).toEqualTypeOf<{ id: string; title: string }>()
      expectTypeOf(tx.issues.find({ title: context.user })).toExtend<{ votes: number }[]>()
      // @ts-expect-error no such field
      tx.issues.find({ name: 'x' })
      // @ts-expect-error the title is missing
      tx.issues.insert({ id: args.id })
    },
  },
  remove: { args: z.string(), run: (tx, id) => tx.issues.delete(id) },
  rename: { run: (tx, args: { id: string }, _context: { role: number }) => tx.issues.delete(args.id) },
  clear: { run: (tx) => tx.issues.find({}).forEach(({ id }) => tx.issues.delete(id)) },
})

const streamOptions = { url: '/stream' }
const db = createStreamDB({ streamOptions, state, mutators, context: { user: 'ann', role: 1 } })
createStreamDB({ streamOptions, state, mutators, context: () => ({ user: 'ann', role: 1 }) })
// @ts-expect-error the context lacks what one mutator needs
createStreamDB({ streamOptions, state, mutators, context: { user: 'ann' } })

expectTypeOf(db.mutate.open({ id: 'a' })).toEqualTypeOf<Write>()
db.mutate.remove('a')
db.mutate.rename({ id: 'a' })
db.mutate.clear()
// @ts-expect-error the id is not a number
db.mutate.open({ id: 1 })
// @ts-expect-error the arguments are missing
db.mutate.remove()
// @ts-expect-error the id is missing
db.mutate.rename({})
// @ts-expect-error no such mutator
db.mutate.close({ id: 'a' })

expectTypeOf(db).toExtend<StreamDB<typeof state, typeof mutators>>()
expectTypeOf(db).toExtend<StreamDB<typeof state>>()
expectTypeOf(db).toExtend<AnyStreamDB>()
