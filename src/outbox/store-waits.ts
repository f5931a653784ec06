// When a write waits for the store before it goes.
import { skippedSince } from './echoes'
import type { OutboxEntry } from './entries'
import type { OutboxStore, SendingTab } from './sending-tab'

const isStored = ({ writes }: OutboxStore, { calls }: OutboxEntry): boolean =>
  calls.every(({ id }) => writes.holds(id))

/**
 * Whether direct appends wait for a failing store. A write is sent with no `tried` mark in the store, history is
 * skipped, and the server forgets its producer: now nothing would stop another tab from sending it again. So stored
 * writes wait. They do not if that would hold up a write which exists nowhere else, or if the store may never recover.
 */
export function waitsForRecord({ store, local }: SendingTab): boolean {
  if (!store?.health.isWorthWaiting) return false
  const queued = [...local.outbox.queued()]
  // After skipped history, only the store can say whether another tab has sent them.
  const mayHaveGone = ({ id, madeAt }: OutboxEntry): boolean =>
    store.writes.holds(id) && skippedSince(local.replica.mark, madeAt)
  return queued.every((entry) => isStored(store, entry)) || queued.some(mayHaveGone)
}
