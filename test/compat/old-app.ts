// An app written for @durable-streams/state. types.test.ts compiles it as it is, and again with its imports changed.
import type { DurableStreamOptions, LiveMode } from '@durable-streams/client'
import { createStateSchema, isChangeEvent, isControlEvent, MaterializedState } from '@durable-streams/state'
import { and, count, createStreamDB, eq, getStreamDBCollectionId, gt } from '@durable-streams/state/db'
import type {
  ActionDefinition,
  ActionFactory,
  ActionMap,
  ChangeEvent,
  ChangeHeaders,
  Collection,
  CollectionDefinition,
  CollectionEventHelpers,
  CollectionWithHelpers,
  ControlEvent,
  CreateStreamDBOptions,
  Operation,
  Row,
  StateEvent,
  StateSchema,
  StreamDB,
  StreamDBMethods,
  StreamDBUtils,
  StreamDBWithActions,
  StreamStateDefinition,
  Value,
} from '@durable-streams/state/db'
import type { StandardSchemaV1 } from '@standard-schema/spec'
import { useLiveQuery } from '@tanstack/react-db'
import { useEffect, useState } from 'react'
import * as v from 'valibot'
import { z } from 'zod'

type User = { id: string; name: string; age: number; active?: boolean }
interface Post {
  id: string
  userId: string
  tags: string[]
}
type Change = { id: string; fields: Partial<User> }
declare const userSchema: StandardSchemaV1<User>
declare const postSchema: StandardSchemaV1<Post>
declare const streamOptions: DurableStreamOptions
declare const live: LiveMode
const ann: User = { id: '1', name: 'Ann', age: 30 }

export const schema = createStateSchema({
  users: { schema: userSchema, type: 'user', primaryKey: 'id' },
  posts: { schema: postSchema, type: 'post', primaryKey: 'id' },
  config: { schema: z.object({ key: z.string(), value: z.string() }), type: 'config', primaryKey: 'key' },
  presence: { schema: v.object({ userId: v.string(), at: v.number() }), type: 'seen', primaryKey: 'userId' },
})

export function foldOnAServer(events: StateEvent<User>[]): User | undefined {
  const folded = new MaterializedState()
  const headers: ChangeHeaders = { operation: 'upsert' satisfies Operation, txid: 't' }
  folded.apply({ type: 'token', key: 'a', value: { text: 'hi' } satisfies Row, headers })
  folded.applyBatch(events.filter(isChangeEvent))
  const controls: ControlEvent[] = events.filter(isControlEvent)
  const sizes: Value = [controls.length, folded.getType('user').size, folded.typeCount, folded.types]
  return sizes ? folded.get<User>('user', '1') : undefined
}

export const events: ChangeEvent<User>[] = [
  schema.users.insert({ key: '1', value: ann, headers: { txid: 't', timestamp: 'now' } }),
  schema.users.update({ value: ann, oldValue: ann }),
  schema.users.upsert({ value: ann }),
  schema.users.delete({ key: '1', oldValue: ann }),
]

export const db = createStreamDB({
  streamOptions: { url: '/s', contentType: 'application/json', headers: { A: 'b' }, batching: true },
  live,
  state: schema,
  onEvent: (event) => event.headers.operation,
  onBeforeBatch: (batch) => batch.items.filter(isChangeEvent),
  onBatch: (batch) => [batch.offset, batch.upToDate],
  actions: ({ db, stream }) => ({
    add: {
      onMutate: (user: User) => {
        db.collections.users.insert(user)
      },
      mutationFn: async (user: User) => {
        await stream.append(JSON.stringify(schema.users.insert({ value: user, headers: { txid: 't' } })))
        await db.utils.awaitTxId('t', 10_000)
      },
    },
    change: {
      onMutate: ({ id, fields }: Change) =>
        db.collections.users.update(id, (draft) => Object.assign(draft, fields)),
      mutationFn: async ({ id, fields }: Change, { transaction }: { transaction: { id: string } }) => {
        const oldValue = db.collections.users.get(id)!
        return [transaction.id, schema.users.update({ value: { ...oldValue, ...fields }, oldValue })]
      },
    },
    remove: {
      onMutate: ({ id }: { id: string }) => db.collections.users.delete(id),
      mutationFn: async ({ id, reason }: { id: string; reason: string }) => [id, reason],
    },
    ping: { onMutate: () => {}, mutationFn: async (target: string) => target },
    touch: { onMutate: () => {}, mutationFn: async () => {} },
  }),
})

export async function act(): Promise<string[]> {
  await db.preload()
  await db.actions.add(ann).isPersisted.promise
  db.actions.change({ id: '1', fields: { age: 31 } })
  db.actions.remove({ id: '1', reason: 'asked' })
  db.actions.remove({ id: '1', reason: 'asked', by: 'a field that neither function names' })
  db.actions.ping('server')
  db.actions.touch('ignored')
  db.actions.touch(undefined)
  db.close()
  return [db.offset, db.stream.url, getStreamDBCollectionId(db.stream.url, 'users')]
}

export function useQueries(): unknown[] {
  const { users, posts, config, presence } = db.collections
  const one: User | undefined = useLiveQuery((q) =>
    q
      .from({ users })
      .where(({ users }) => and(eq(users.active, true), gt(users.age, 18)))
      .findOne(),
  ).data
  const joined: { tags: string[]; name: string | undefined }[] = useLiveQuery((q) =>
    q
      .from({ posts })
      .join({ users }, ({ posts, users }) => eq(posts.userId, users.id))
      .orderBy(({ posts }) => posts.id, 'desc')
      .limit(10)
      .select(({ posts, users }) => ({ tags: posts.tags, name: users?.name })),
  ).data
  const totals: { total: number }[] = useLiveQuery((q) =>
    q
      .from({ posts })
      .groupBy(({ posts }) => posts.userId)
      .select(({ posts }) => ({ total: count(posts.id) })),
  ).data
  const all: User[] = useLiveQuery((q) => q.from({ users })).data
  return [one, joined, totals, all, config.get('theme')?.value.length, presence.get('1')?.at.toFixed()]
}

export function useOwnDatabase(): StreamDB<typeof schema> | undefined {
  const [own, setOwn] = useState<StreamDB<typeof schema>>()
  useEffect(() => {
    const opened = createStreamDB({ streamOptions, state: schema })
    setOwn(opened)
    return () => opened.close()
  }, [])
  return own
}

// Annotations

export const users: Collection<User, string> = db.collections.users
export const posts: Collection<Post, string> = db.collections.posts
export const rowsOf = <T extends object>(collection: Collection<T, string>): T[] => collection.toArray
export const inferred: User[] = rowsOf(db.collections.users)
export const builders: CollectionEventHelpers<User> = schema.users
export const withHelpers: CollectionWithHelpers<User> = schema.users
export const methods: StreamDBMethods = db
export const utils: StreamDBUtils = db.utils
export const closeLater: () => void = db.close

const definition: CollectionDefinition<User> = { schema: userSchema, type: 'user', primaryKey: 'id' }
type Definitions = { users: CollectionDefinition<User> }
const declared: StateSchema<Definitions> = createStateSchema({ users: definition })
export const parts: [string, string, CollectionEventHelpers<User>] = [
  declared.users.type,
  declared.users.primaryKey,
  declared.users,
]
export const declaredWithHelpers: CollectionWithHelpers<User> = declared.users
export const checked = declared.users.schema['~standard'].validate(ann)
export const fromDefinitions: StreamDB<Definitions> = createStreamDB({ streamOptions, state: declared })
export const declaredUsers: Collection<User, string> = fromDefinitions.collections.users
export const literal: StateSchema<Definitions> = schema

type Actions = { add: ActionDefinition<User>; any: ActionDefinition }
const actions: ActionFactory<typeof schema, Actions> = ({ db }) => ({
  add: { onMutate: (user) => db.collections.users.insert(user), mutationFn: async (user) => user.name },
  any: { onMutate: (value) => value.anything, mutationFn: async (_value, context) => context.anything },
})
const options: CreateStreamDBOptions<typeof schema, Actions> = { stream: db.stream, state: schema, actions }
export const withActions: StreamDBWithActions<typeof schema, Actions> = createStreamDB(options)
export const actionMap: ActionMap<Actions> = withActions.actions

export function open<State extends StreamStateDefinition>(state: State): StreamDB<State> {
  return createStreamDB({ streamOptions, state })
}
export const anyDatabase: StreamDB<StreamStateDefinition> = open<StreamStateDefinition>(schema)

// Reading definitions

export const describe = ({ schema, type, primaryKey }: CollectionDefinition): string[] => [
  schema['~standard'].vendor,
  type,
  primaryKey,
]
export const typesOf = (state: StreamStateDefinition): string[] =>
  Object.values(state).map(({ type }) => type)
export const keysOf = <State extends StreamStateDefinition>(state: State, name: keyof State): string =>
  state[name]!.primaryKey
export const describeAll = ({ state }: CreateStreamDBOptions): string[] =>
  Object.values(state).flatMap(describe)
export const described = [describe(schema.users), typesOf(schema), keysOf(schema, 'users')]
export const declare = <State extends StreamStateDefinition>(state: State): string[] =>
  typesOf(createStateSchema(state))

// A key field that the schema does not list

export const unlisted = createStateSchema({
  notes: { schema: z.object({ text: z.string() }), type: 'note', primaryKey: 'id' },
}).notes.insert({ key: '1', value: { text: 'hi' } })

// Mocks

export const mock: StreamDBMethods = {
  stream: db.stream,
  offset: '-1',
  preload: async () => {},
  close: () => {},
  utils: { awaitTxId: async (txid: string, timeout?: number) => void [txid, timeout] },
}
mock.utils = db.utils

// A handle from the copy of the client that @durable-streams/state depends on

declare const theirHandle: import('../../node_modules/@durable-streams/state/dist/db').StreamDBMethods['stream']
export const throughHandle = createStreamDB({ stream: theirHandle, state: schema })
