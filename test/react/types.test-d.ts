import { createStateSchema } from 'streamdb'
import type { StreamDB, SyncStatus } from 'streamdb'
import type { StreamDBDevtoolsProps } from 'streamdb/devtools'
import { useLiveQuery, useLiveSuspenseQuery, useStreamDB, useSyncStatus } from 'streamdb/react'
import { expectTypeOf, test } from 'vitest'
import { z } from 'zod'

const schema = z.object({ id: z.string(), due: z.string().transform((text) => new Date(text)) })
const state = createStateSchema({ todos: { schema, type: 'todo', primaryKey: 'id' } })
const options = { streamOptions: { url: '/todos' }, state }
type DB = StreamDB<typeof state>
declare const db: DB
declare const signedIn: boolean

test('useStreamDB gives undefined only where it may be disabled', function useCheck() {
  expectTypeOf(useStreamDB(options, [])).toEqualTypeOf<DB>()
  expectTypeOf(useStreamDB({ ...options, enabled: true })).toEqualTypeOf<DB>()
  expectTypeOf(useStreamDB({ ...options, enabled: signedIn }, [])).toEqualTypeOf<DB | undefined>()
})

test('useStreamDB types its actions and callbacks', function useCheck() {
  const { actions } = useStreamDB({
    ...options,
    enabled: true,
    onError: (error) => expectTypeOf(error.code).toExtend<string>(),
    actions: ({ db }) => ({
      remove: { onMutate: (id: string) => void db.collections.todos.delete(id), mutationFn: async () => {} },
    }),
  })
  expectTypeOf(actions.remove).parameters.toEqualTypeOf<[id: string]>()
})

test('useSyncStatus gives the status or the selection', function useCheck() {
  expectTypeOf(useSyncStatus(undefined)).toEqualTypeOf<SyncStatus>()
  expectTypeOf(useSyncStatus(db, (status) => status.pendingWrites)).toEqualTypeOf<number>()
})

test("live queries give the schema's output", function useCheck() {
  const { todos } = db.collections
  expectTypeOf(useLiveQuery(todos).data[0]!.due).toEqualTypeOf<Date>()
  expectTypeOf(useLiveQuery((q) => q.from({ todos }).findOne()).data?.due).toEqualTypeOf<Date | undefined>()
  expectTypeOf(useLiveSuspenseQuery((q) => q.from({ todos })).data[0]!.due).toEqualTypeOf<Date>()
  expectTypeOf(useLiveQuery(db.outbox).data[0]!.attempts).toEqualTypeOf<number>()
})

test('the devtools take any database', () => {
  expectTypeOf<DB | undefined>().toExtend<StreamDBDevtoolsProps['db']>()
})
