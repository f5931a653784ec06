import { createStateSchema, createStreamDB, indexedDBStorage } from 'streamdb'
import * as v from 'valibot'

const item = v.object({ id: v.string(), text: v.string(), done: v.boolean() })

export const db = createStreamDB({
  streamOptions: { url: STREAM_URL },
  state: createStateSchema({ items: { schema: item, type: 'item', primaryKey: 'id' } }),
  storage: indexedDBStorage('checklist'),
  pauseWhenHidden: false, // A desktop app keeps up while it is minimized.
})

window.host.onSuspend(() => db.pause())
window.host.onResume(() => db.resume())
window.host.onClosing(() => db.close())
