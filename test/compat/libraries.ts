import * as theirs from '@durable-streams/state/db'
import * as ours from 'streamdb'
import { z } from 'zod'
import { onCleanup } from '../support'

const tables = {
  users: { type: 'user', primaryKey: 'id', schema: z.looseObject({ id: z.string(), name: z.string() }) },
  posts: { type: 'post', primaryKey: 'id', schema: z.looseObject({ id: z.string() }) },
}

function library(exports, settings, options) {
  const definitions = Object.entries(tables).map(([name, table]) => [name, { ...table, ...settings }])
  const state = exports.createStateSchema(Object.fromEntries(definitions))
  function open(url, more = {}) {
    const streamOptions = { url, contentType: 'application/json' }
    const db = exports.createStreamDB({ streamOptions, state, ...options, ...more })
    onCleanup(() => db.close())
    return db
  }
  return { ...exports, state, open }
}

/** Runs a program on each library in turn, and returns both results: theirs, then ours. */
export async function onBoth(program) {
  return [
    await program(library(theirs, {}, {})),
    await program(library(ours, { updates: 'merge', validate: false }, { onError() {} })),
  ]
}

export const event = (operation, type, key, value, headers = {}) => ({
  type,
  key,
  value,
  headers: { operation, ...headers },
})
