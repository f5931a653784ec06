import { StreamDBError } from '../../support/errors'
import type { OutboxEntry } from '../entries'
import type { SendingTab } from '../sending-tab'
import type { Readiness } from './method'

/**
 * Sees to it that every tab would give `send` the same calls under this entry's id. Its server drops a repeated id, so if one
 * tab sent calls 3 to 4 and another 3 to 9, then 5 to 9 would be lost. The seal in the store decides.
 *
 * While the store fails or is full, another tab can seal only what the store holds, so this one cuts the entry there too. It cannot
 * know what a transaction that never answered has left. Such an entry waits, or is set aside if it holds up unsaved
 * writes. If the app retries it, each call in doubt goes alone.
 */
export function fixCalls({ store, local }: SendingTab, entry: OutboxEntry): Readiness {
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
    if (health.isWorthWaiting && (health.hasJustFailed || !holdsUp)) return 'wait'
    const message = 'The store failed, so this debounced write may have arrived. Retry or discard it.'
    outbox.fail(calls, new StreamDBError('unconfirmed', message))
    return 'changed'
  }
  const lastStored = calls.filter(({ id }) => writes.holds(id)).slice(-1)
  const cuts = [...lastStored, ...unanswered].filter((call) => call !== calls.at(-1))
  outbox.mark(cuts, { sealed: true })
  return cuts.length ? 'changed' : 'go'
}
