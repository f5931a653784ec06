import { db } from './db'
import { STREAM_PATH } from './schema'
import { sendQueuedWrites } from './send-queued'

/** Only some browsers have Background Sync. */
type Registration = { sync?: { register(tag: string): Promise<void> } }

async function askForSyncEvent(): Promise<void> {
  const registration = (await navigator.serviceWorker?.ready) as Registration | undefined
  await registration?.sync?.register('send')
}

/** Sees to the writes that the open board will not send: those of other streams, and its own once it is closed. */
export function sendInBackground(): void {
  sendQueuedWrites({ except: location.origin + STREAM_PATH }).catch(console.warn)
  db.subscribeStatus(({ connection, pendingWrites }) => {
    const isStuck = pendingWrites > 0 && (connection === 'offline' || connection === 'error')
    if (isStuck) askForSyncEvent().catch(console.warn)
  })
}
