import { createStateSchema, createStreamDB } from 'streamdb'

/** One run of a small app: opens, adds a note, closes, and reports what it saw. */
export async function visit({ url, note, storage, offline = false }) {
  const db = createStreamDB({
    streamOptions: { url },
    state: createStateSchema({ notes: { type: 'note', primaryKey: 'id' } }),
    storage,
    onError() {},
  })
  await db.preload()
  const write = db.write((tx) => tx.notes.insert({ id: note }))
  await (offline ? write.saved : db.sync().then(() => write.confirmed))

  const { persistent, pendingWrites } = db.status
  const notes = [...db.collections.notes.keys()].sort()
  await db.close()
  return { notes, persistent, pendingWrites }
}
