// Both the page and the service worker use this file, so it touches neither `window` nor `localStorage`.
import { createStreamDB, indexedDBStorage, listStores } from 'streamdb'
import { state } from './schema'

const STORE_NAME = 'board'

interface Options {
  /** A stream to leave alone. */
  except?: string
  /** Rejects at the first failure, where it would otherwise go on trying. */
  giveUp?: boolean
}

async function flush(url: string, { giveUp }: Options): Promise<void> {
  const db = createStreamDB({
    streamOptions: { url },
    server: true,
    state,
    storage: indexedDBStorage(STORE_NAME),
  })
  if (giveUp) db.subscribeStatus(({ error }) => error && db.close())
  await db.flush().finally(() => db.close())
}

/** Sends the writes that wait in this device's stores. */
export async function sendQueuedWrites(options: Options): Promise<void> {
  const waiting = (await listStores()).filter(
    ({ name, stream, unsentWrites }) => name === STORE_NAME && unsentWrites && stream !== options.except,
  )
  await Promise.all(waiting.map(({ stream }) => flush(stream, options)))
}
