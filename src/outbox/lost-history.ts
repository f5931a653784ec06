// A receipt may lie in history that the rows have skipped, as after a snapshot. Its write must then not be sent again
// unasked, so it is set aside as `history-lost`, with its content, for the app to retry or discard.
import { isBefore } from '../protocol/offsets'
import { compareSlots } from '../protocol/receipts'
import type { Slot } from '../protocol/receipts'
import { historyLost, skippedSince } from './echoes'
import type { OutboxEntry } from './entries'
import type { DeliveryMethod } from './methods/method'
import { producerOf } from './records'
import type { SendingTab } from './sending-tab'

/** Whether neither the rows nor the server can tell what became of a request that carried this entry. */
export function isUntraceable({ local }: SendingTab, method: DeliveryMethod, entry: OutboxEntry): boolean {
  const { tried } = entry.delivery
  if (!tried || !skippedSince(local.replica.mark, tried.after)) return false
  // A handler can be asked, unless it has forgotten the writer and sent it to a new epoch. Of a write with no number, it
  // knows only the slot.
  const epoch = tried.slot?.epoch ?? (entry.producer ? undefined : 0)
  return !(method.knowsRepeatsBy === 'numbers' && epoch === local.outbox.slots.next(entry).epoch)
}

/** Sets an untraceable entry aside, unless an answer says that it is on the stream. */
export function settleUntraceable({ local }: SendingTab, { calls, delivery }: OutboxEntry): void {
  const { answer, confirmed } = delivery
  if (confirmed || answer?.at) return
  if (answer?.appended) local.outbox.confirm(calls)
  else if (answer) local.outbox.giveUp(calls, historyLost())
  else local.outbox.fail(calls, historyLost())
}

/**
 * The server says that `slot` is used, and a catch-up has brought no receipt for it.
 *
 * Usually the store has the request on record, and its writes are set aside already. If not, a tab has sent without the
 * store's knowledge: its store failed, it sent write 3, and it was closed. Then history was skipped, and this tab finds
 * write 3 with no mark. That append may have held any stored write that was made before the gap.
 */
export function failUnexplained({ local, store }: SendingTab, producer: string, slot: Slot): void {
  const { outbox, replica } = local
  const entries = [...outbox.all()].filter((entry) => producerOf(entry) === producer)
  const recorded = entries.flatMap((entry) => {
    const { tried } = entry.delivery
    return [
      outbox.slots.recordOf(entry).abandoned,
      tried && skippedSince(replica.mark, tried.after) && tried.slot,
    ]
  })
  const isOnRecord = recorded.some((each) => each && !compareSlots(each, slot))
  // A store that cannot be read may have a record of a second request under that slot, with other writes.
  if (isOnRecord && !store?.health.failure) return
  for (const { calls, delivery, madeAt } of entries) {
    const since = delivery.riskedAt ?? madeAt
    const hasGap = skippedSince(replica.mark, since) || isBefore(since.offset, replica.receipts.forgottenTo)
    const mayHaveGone = calls.filter(({ id }) => store?.writes.mayHold(id))
    if (hasGap) outbox.fail(mayHaveGone, historyLost())
  }
}
