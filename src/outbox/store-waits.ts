// When a write waits for the store before it goes.
import { StreamDBError } from '../support/errors'
import { skippedSince } from './echoes'
import type { OutboxEntry } from './entries'
import type { OutboxStore, SendingTab } from './sending-tab'

/** `changed`: the queue is no longer as it was, and must be looked at again. */
export type Readiness = 'go' | 'wait' | 'changed'

/** The store is failing, and waiting for it may help. It does not where a newer release or another stream has it. */
function isWorthWaiting({ health: { failure, hasJustFailed } }: OutboxStore): boolean {
  if (!failure || ['storage-newer', 'storage-taken'].includes(failure.code)) return false
  return failure.code !== 'storage-full' || hasJustFailed
}

const isStored = ({ writes }: OutboxStore, { calls }: OutboxEntry): boolean =>
  calls.every(({ id }) => writes.holds(id))

/**
 * Whether direct appends wait for a failing store. A write is sent with no `tried` mark in the store, history is
 * skipped, and the server forgets its producer: now nothing would stop another tab from sending it again. So stored
 * writes wait. They do not if that would hold up a write which exists nowhere else, or if the store may never recover.
 */
export function waitsForRecord({ store, local }: SendingTab): boolean {
  if (!store || !isWorthWaiting(store)) return false
  const queued = [...local.outbox.queued()]
  // After skipped history, only the store can say whether another tab has sent them.
  const mayHaveGone = ({ id, madeAt }: OutboxEntry): boolean =>
    store.writes.holds(id) && skippedSince(local.replica.mark, madeAt)
  return queued.every((entry) => isStored(store, entry)) || queued.some(mayHaveGone)
}

/**
 * Sees to it that every tab would give `send` the same calls under this entry's id. Its server drops a repeated id, so if one
 * tab sent calls 3 to 4 and another 3 to 9, then 5 to 9 would be lost. The seal in the store decides.
 *
 * While the store fails or is full, another tab can seal only what the store holds, so this one cuts the entry there too. It cannot
 * know what a transaction that never answered has left. Such an entry waits, or is set aside if it holds up unsaved
 * writes. If the app retries it, each call in doubt goes alone.
 */
export function fixCallsForSend({ store, local }: SendingTab, entry: OutboxEntry): Readiness {
  const { outbox } = local
  const { calls, debounce, delivery } = entry
  // A baseline is taken when `send` is first called.
  if (!store || !debounce || delivery.baseline) return 'go'
  const { health, writes } = store
  if (!health.failure && !calls.some((call) => writes.isUnfit(call)))
    return calls.every(({ id }) => writes.isSaved(id)) ? 'go' : 'wait'
  const unanswered = calls.filter(({ id }) => writes.mayHold(id) && !writes.holds(id))
  if (unanswered.length && calls.length > 1 && !delivery.riskedAt) {
    if (!unanswered.some(({ id }) => writes.isUnanswered(id))) return 'wait'
    const holdsUp = [...outbox.queued()].some((other) => other.calls.some(({ id }) => !writes.mayHold(id)))
    if (isWorthWaiting(store) && (health.hasJustFailed || !holdsUp)) return 'wait'
    const message = 'The store failed, so this debounced write may have arrived. Retry or discard it.'
    outbox.fail(calls, new StreamDBError('unconfirmed', message))
    return 'changed'
  }
  const lastStored = calls.filter(({ id }) => writes.holds(id)).slice(-1)
  const cuts = [...lastStored, ...unanswered].filter((call) => call !== calls.at(-1))
  outbox.mark(cuts, { sealed: true })
  return cuts.length ? 'changed' : 'go'
}
