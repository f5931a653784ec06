import { describe, expect, test } from 'vitest'
import { z } from 'zod'
import { createStateSchema } from 'streamdb'
import { memoryStorage } from 'streamdb/testing'
import editCases from '../fixtures/edit-cases.json'
import wireCases from '../fixtures/wire-cases.json'
import { errorsOf, openDB, plainRows, startServer, until } from '../support'

const byId = (rows) => rows.toSorted((a, b) => String(a.id).localeCompare(String(b.id)))

describe.each([...wireCases, ...editCases])('$name', ({ messages, rows, reported, definition }) => {
  const schema = z.looseObject({ text: z.string() })
  const state = createStateSchema({ notes: { schema, type: 'note', primaryKey: 'id', ...definition } })
  const expectRows = (db) => expect(byId(plainRows(db.collections.notes))).toEqual(byId(rows))

  test('in one catch-up', async () => {
    const stream = await (await startServer()).createStream(messages)
    const db = openDB({ streamOptions: { url: stream.url }, state })
    await db.preload()
    expectRows(db)
    expect(errorsOf(db)).toHaveLength(reported)
  })

  test.each(['sse', 'long-poll'])('live over %s, one by one, and after a reload', async (live) => {
    const server = await startServer()
    const stream = await server.createStream()
    const options = { streamOptions: { url: stream.url }, state, live, storage: memoryStorage() }
    let readUpTo
    const db = openDB({ ...options, onBatch: ({ offset }) => (readUpTo = offset) })
    await db.preload()
    for (const message of messages) {
      await stream.append(message)
      const tail = await stream.tail()
      await until(() => readUpTo === tail)
    }
    const tail = await stream.tail()
    await until(() => db.offset === tail)
    expectRows(db)
    expect(errorsOf(db)).toHaveLength(reported)
    await db.close()

    await server.stop()
    const reloaded = openDB(options)
    await reloaded.preload()
    expect(reloaded.collections.notes.toArray.map((row) => row._seq)).toEqual(
      db.collections.notes.toArray.map((row) => row._seq),
    )
    expectRows(reloaded)
  })
})
