import { createStateSchema, createStreamDB, isChangeEvent, isControlEvent } from 'streamdb'
import type {
  AnyStreamDB,
  ChangeEvent,
  CollectionDefinition,
  ControlEvent,
  RowInput,
  RowOf,
  StateEvent,
  StreamStateDefinition,
} from 'streamdb'
import { useLiveQuery } from 'streamdb/react'
import * as v from 'valibot'
import { expectTypeOf, test } from 'vitest'
import { z } from 'zod'

const state = createStateSchema({
  zod: {
    primaryKey: 'id',
    schema: z.object({
      id: z.string(),
      at: z.string().transform((text) => new Date(text)),
      done: z.boolean().default(false),
    }),
  },
  valibot: {
    primaryKey: 'id',
    schema: v.object({
      id: v.string(),
      at: v.pipe(v.string(), v.toDate()),
      done: v.optional(v.boolean(), false),
    }),
  },
  merged: { schema: z.object({ text: z.string(), n: z.number() }), updates: 'merge' },
  trusted: { schema: z.object({ key: z.string(), text: z.string() }), validate: false },
  untyped: {},
})
const db = createStreamDB({
  streamOptions: { url: '/s' },
  state,
  actions: () => ({
    rename: { onMutate: (_params: { id: string }) => {}, mutationFn: () => Promise.resolve() },
  }),
})

test('rows hold the output, and writes take the input', () => {
  const name = 'zod' as 'zod' | 'valibot'
  const row = db.collections[name].get('a')!
  expectTypeOf([row.at, row.done, row.$hasPendingWrites] as const).toEqualTypeOf<
    readonly [Date, boolean, boolean]
  >()
  expectTypeOf([row._seq, row._firstSeq]).toEqualTypeOf<number[]>()
  expectTypeOf<RowOf<(typeof state)[typeof name]>['at']>().toEqualTypeOf<Date>()
  expectTypeOf<RowInput<(typeof state)[typeof name]>['done']>().toEqualTypeOf<boolean | undefined>()
  expectTypeOf(state[name].insert({ value: { id: 'a', at: '' } }).value!.at).toEqualTypeOf<string>()
})

test('a write that the schema would refuse does not compile', () => {
  const { zod, valibot } = db.collections
  zod.insert({ id: 'a', at: '' })
  valibot.insert({ id: 'a', at: '' })
  zod.update('a', (draft) => expectTypeOf(draft.at).toEqualTypeOf<string>())
  valibot.update('a', (draft) => expectTypeOf(draft.at).toEqualTypeOf<string>())
  // @ts-expect-error the input is text
  zod.insert({ id: 'a', at: new Date() })
  // @ts-expect-error a field is missing
  valibot.insert({ id: 'a' })
  // @ts-expect-error a field is missing
  state.zod.update({ value: { id: 'a' } })
  db.write((tx) => {
    expectTypeOf(tx.zod.get('a')?.at).toEqualTypeOf<Date | undefined>()
    // @ts-expect-error there is no such collection
    void tx.other
  })
})

test('queries see the output, with _seq', () => {
  const { zod } = db.collections
  function useRows() {
    const ordered = useLiveQuery((q) => q.from({ row: zod }).orderBy(({ row }) => row._firstSeq))
    return [ordered.data[0]!, useLiveQuery(zod).data[0]!, zod.toArray[0]!, [...zod.values()][0]!]
  }
  expectTypeOf(useRows).returns.items.toExtend<{ at: Date; _seq: number }>()
  expectTypeOf(zod.toArray.map((row) => row._seq)).toEqualTypeOf<number[]>()
  expectTypeOf([...zod.state.values()].map((row) => row._seq)).toEqualTypeOf<number[]>()
  zod.subscribeChanges(([change]) => expectTypeOf(change!.value._seq).toEqualTypeOf<number>())
})

test('a merging collection builds partial updates, and rows gain the default key field', () => {
  state.merged.update({ key: 'a', value: { n: 1 } })
  // @ts-expect-error an insert is whole
  state.merged.insert({ key: 'a', value: { n: 1 } })
  expectTypeOf(db.collections.merged.get('a')!.key).toEqualTypeOf<string>()
  expectTypeOf(db.collections.trusted.get('a')!.text).toEqualTypeOf<string>()
})

test('with no schema, fields are unknown', () => {
  expectTypeOf(db.collections.untyped.get('a')!.anything).toBeUnknown()
  db.collections.untyped.insert({ key: 'a', anything: 1 })
})

test('an action takes what its definition takes', () => {
  db.actions.rename({ id: 'a' })
  // @ts-expect-error the id is text
  db.actions.rename({ id: 1 })
  // @ts-expect-error the id is missing
  db.actions.rename({ di: 'a' })
})

test('close can be awaited', () => {
  expectTypeOf(db.close()).toExtend<Promise<void>>()
})

test('the guards narrow', () => {
  const event = {} as StateEvent<{ n: number }>
  if (isChangeEvent(event)) expectTypeOf(event).toEqualTypeOf<ChangeEvent<{ n: number }>>()
  if (isControlEvent(event)) expectTypeOf(event).toEqualTypeOf<ControlEvent>()
  const message: unknown = event
  if (isChangeEvent(message)) expectTypeOf(message).toEqualTypeOf<ChangeEvent>()
})

test('a collection that leaves out its schema, type and key is a whole definition', () => {
  expectTypeOf(state).toExtend<StreamStateDefinition>()
  expectTypeOf(state.untyped).toExtend<CollectionDefinition>()
  expectTypeOf(db).toExtend<AnyStreamDB>()
})

test('with a mistyped primaryKey, an insert does not compile', () => {
  const mistyped = createStateSchema({ todos: { schema: z.object({ id: z.string() }), primaryKey: 'ID' } })
  // @ts-expect-error the row lacks ID
  createStreamDB({ streamOptions: { url: '/s' }, state: mistyped }).collections.todos.insert({ id: 'a' })
})
