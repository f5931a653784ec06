import { db } from './db'
import { OFFLINE_CACHE, STREAM_PATH } from './schema'
import { sendQueuedWrites } from './send-queued'
import { isOn, onSwitch } from './switches'

/** Only some browsers have Background Sync. */
type Registration = { sync?: { register(tag: string): Promise<void> } }

async function askForSyncEvent(): Promise<void> {
  const registration = (await navigator.serviceWorker?.ready) as Registration | undefined
  await registration?.sync?.register('send')
}

function tellWorkerOfSwitch(): void {
  if ('caches' in window) caches[isOn('offline') ? 'open' : 'delete'](OFFLINE_CACHE).catch(console.warn)
}

/** Sees to the writes that the open board will not send: those of other streams, and its own once it is closed. */
export function sendInBackground(): void {
  tellWorkerOfSwitch()
  onSwitch(tellWorkerOfSwitch)
  if (!isOn('offline')) sendQueuedWrites({ except: location.origin + STREAM_PATH }).catch(console.warn)
  db.subscribeStatus(({ connection, pendingWrites }) => {
    const isStuck = pendingWrites > 0 && (connection === 'offline' || connection === 'error')
    if (isStuck) askForSyncEvent().catch(console.warn)
  })
}
