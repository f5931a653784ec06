import { DurableStream } from '@durable-streams/client'
import * as theirs from '@durable-streams/state/db'
import { createStateSchema } from 'streamdb'
import { expect, test } from 'vitest'
import { openDB, plainRows, startServer } from '../support'
import { event } from './libraries'

test('reads and writes through a handle from another copy of the client', async () => {
  const source = await (await startServer()).createStream([event('insert', 'user', 'a', { id: 'a' })])
  const { stream } = theirs.createStreamDB({ streamOptions: { url: source.url }, state: {} })
  expect(stream).not.toBeInstanceOf(DurableStream)

  const db = openDB({ stream, state: createStateSchema({ users: { type: 'user', primaryKey: 'id' } }) })
  await db.preload()
  await db.write((tx) => tx.users.insert({ id: 'b' })).confirmed
  expect(plainRows(db.collections.users)).toEqual([{ id: 'a' }, { id: 'b' }])
  expect((await source.read()).map(({ key }) => key)).toEqual(['a', 'b'])
})
