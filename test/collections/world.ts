import { createLiveQueryCollection, createTransaction } from '@tanstack/db'
import { createStateSchema } from 'streamdb'
import { createTestStream } from 'streamdb/testing'
import { onCleanup, openDB } from '../support'

export const onDemand = { syncMode: 'on-demand' }
export const MODES = [
  ['eager', {}],
  ['on-demand', onDemand],
]

/** A database that has not started. While `gate.status` is set, that is the answer to every request. */
export function create(rows, definition = {}) {
  const state = createStateSchema({ todos: { primaryKey: 'id', ...definition } })
  const stream = createTestStream()
  const put = (...values) => stream.append(values.map((value) => state.todos.upsert({ value })))
  if (rows.length) put(...rows)
  const gate = { status: 0 }
  const fetch = async (...request) =>
    gate.status ? new Response('', { status: gate.status }) : stream.streamOptions.fetch(...request)
  const db = openDB({ streamOptions: { ...stream.streamOptions, fetch }, state })
  return { db, stream, put, gate, todos: db.collections.todos }
}

export async function open(rows, definition) {
  const world = create(rows, definition)
  await world.db.preload()
  return world
}

export function live(build) {
  const query = createLiveQueryCollection(build)
  query.subscribeChanges(() => {})
  onCleanup(() => query.cleanup())
  return query
}

export const ids = (collection) => collection.toArray.map(({ id }) => id)
export const numbered = (length) => Array.from({ length }, (_, n) => ({ id: `r${n}`, n }))

/** Starts an action that persists until the returned function fails it. */
export function hanging(change) {
  let fail
  const mutationFn = () => new Promise((_, reject) => (fail = reject))
  const transaction = createTransaction({ mutationFn }).mutate(change)
  return () => (fail(new Error('No.')), transaction.when('settled').catch(() => {}))
}
