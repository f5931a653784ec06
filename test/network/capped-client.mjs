// Run by limits.test.ts under a heap cap: follows a stream until it shows the row `last` or has a lasting
// error, then prints what it saw.
import { createStateSchema, createStreamDB } from 'streamdb'

const errors = []
const db = createStreamDB({
  streamOptions: { url: process.argv[2] },
  state: createStateSchema({ notes: { type: 'note', primaryKey: 'id' } }),
  onError: ({ code, message }) => errors.push({ code, message }),
})
await new Promise((resolve) => {
  const check = () => (db.collections.notes.has('last') || db.status.error) && resolve()
  db.subscribeStatus(check)
  db.collections.notes.subscribeChanges(check)
})
await db.close()
console.log(JSON.stringify({ keys: [...db.collections.notes.keys()].sort(), offset: db.offset, errors }))
