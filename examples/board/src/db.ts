import { BTreeIndex } from '@tanstack/db'
import { createStreamDB, indexedDBStorage } from 'streamdb'
import { REFUSE_HEADER, state, STREAM_PATH } from './schema'
import { isOn, onSwitch } from './switches'

export const db = createStreamDB({
  streamOptions: {
    url: STREAM_PATH,
    headers: { [REFUSE_HEADER]: () => String(isOn('refuse')) },
  },
  server: true,
  state,
  storage: indexedDBStorage('board'),
})

// With this, a column reads only its top cards, however large the board is.
db.collections.tasks.createIndex((task) => task.rank, { indexType: BTreeIndex })

if (isOn('offline')) db.pause()
onSwitch(() => (isOn('offline') ? db.pause() : db.resume()))
