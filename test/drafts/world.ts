import { createStateSchema } from 'streamdb'
import { createTestStream } from 'streamdb/testing'
import { openDB } from '../support'

/** A paused database with these rows in `docs`. `sent()` resumes it, and gives the events of its writes. */
export async function openDocs(rows, definition = {}, options = {}) {
  const state = createStateSchema({ docs: { type: 'doc', primaryKey: 'id', ...definition } })
  const stream = createTestStream()
  stream.append(
    rows.map((value) => ({ type: 'doc', key: value.id, value, headers: { operation: 'insert' } })),
  )
  const db = openDB({ streamOptions: stream.streamOptions, state, ...options })
  await db.preload()
  db.pause()
  async function sent() {
    db.resume()
    await db.flush()
    return stream.sent
  }
  return { db, docs: db.collections.docs, sent }
}
