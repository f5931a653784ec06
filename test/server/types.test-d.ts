import Database from 'better-sqlite3'
import pg from 'pg'
import { createStreamDB } from 'streamdb'
import { postgresLog } from 'streamdb/postgres'
import { createStateSchema, defineMutators } from 'streamdb/schema'
import { createSyncHandler } from 'streamdb/server'
import { sqliteLog, sqliteStorage } from 'streamdb/sqlite'
import { streamdb } from 'streamdb/vite'
import { defineConfig } from 'vite'
import { expectTypeOf, test } from 'vitest'
import { z } from 'zod'

const state = createStateSchema({
  issues: { schema: z.object({ id: z.string(), author: z.string() }), primaryKey: 'id' },
  counters: { schema: z.object({ id: z.string(), last: z.number() }), primaryKey: 'id' },
})
const mutators = defineMutators(state, {
  open: {
    args: z.object({ id: z.string() }),
    run: (tx, { id }, context: { user: string }) => tx.issues.insert({ id, author: context.user }),
  },
})
const stream = 'http://127.0.0.1:4437/a'

test('names, args and the context follow from the mutators', async () => {
  const handle = createSyncHandler({
    state,
    mutators,
    storage: sqliteStorage(new Database(':memory:'), 'server'),
    async authorize(request) {
      const user = request.headers.get('x-user')
      if (user === 'banned') return false
      if (user) return { stream, user, context: { user } }
    },
    allow: ({ before }, context) => before?.author === context.user,
  })
  expectTypeOf(handle).toExtend<(request: Request) => Promise<Response>>()
  await handle.mutate(stream, 'open', { id: 'a' }, { user: 'robot' })
  // @ts-expect-error There is no such mutator.
  await handle.mutate(stream, 'shut', { id: 'a' }, { user: 'robot' })
  // @ts-expect-error The id is text.
  await handle.mutate(stream, 'open', { id: 1 }, { user: 'robot' })
  // @ts-expect-error The mutator needs a context.
  await handle.mutate(stream, 'open', { id: 'a' })
  // @ts-expect-error So does a request.
  createSyncHandler({ state, mutators, authorize: () => ({ stream, user: 'ann' }) })
  // @ts-expect-error And it must have the right fields.
  createSyncHandler({ state, mutators, authorize: () => ({ stream, user: 'ann', context: { name: 'ann' } }) })
  createStreamDB({
    state,
    streamOptions: { url: '/sync' },
    server: true,
    initialSnapshot: await handle.snapshot(stream),
  })
})

test('allow is given the rows of the collection, and all of the context that authorize gives', () => {
  createSyncHandler({
    state,
    authorize: (request) => ({ stream, user: request.url, context: { isAdmin: true } }),
    allow(change, { isAdmin }) {
      if (change.collection === 'counters' && change.operation === 'update') {
        expectTypeOf(change.before.last).toEqualTypeOf<number>()
      }
      return isAdmin
    },
  })
  createSyncHandler({
    state,
    mutators,
    authorize: (request) => ({ stream, user: request.url, context: { user: 'ann', isAdmin: true } }),
    allow: (_, { isAdmin }) => isAdmin,
  })
  createSyncHandler({ state, authorize: () => ({ stream, user: 'ann' }), allow: () => true })
})

test('work on the server has the types of the rows and the mutators', async () => {
  postgresLog(new pg.Pool())
  defineConfig({ plugins: [streamdb({ handler: './server/sync.ts' })] })
  const handle = createSyncHandler({
    state,
    mutators,
    log: sqliteLog(new Database(':memory:')),
    authorize: () => ({ stream: 'acme', user: 'ann', context: { user: 'ann', plan: 'free' } }),
    before: { open: async ({ id }, { context }) => ({ note: id.trim() + context.plan }) },
    effects: {
      mail({ changes: [change] }) {
        if (change?.collection === 'counters')
          expectTypeOf(change.after?.last).toEqualTypeOf<number | undefined>()
      },
    },
  })
  await handle.write('acme', (tx) => tx.counters.update('n', (row) => void row.last++))
  const [entry] = await handle.history('acme', 'issues', 'a')
  expectTypeOf(entry?.after?.author).toEqualTypeOf<string | undefined>()
  // @ts-expect-error There is no such collection.
  await handle.history('acme', 'notes', 'a')
})
