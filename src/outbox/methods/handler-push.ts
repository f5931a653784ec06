import { pointOf } from '../../protocol/delta'
import { isBefore } from '../../protocol/offsets'
import { includes, rangesOf } from '../../support/ranges'
import { push } from '../../transport/push'
import { PushEncoder } from '../../transport/push-encoding'
import type { PushedWrite } from '../../transport/push-format'
import { producerOf } from '../records'
import type { SendingTab } from '../sending-tab'
import { slotAfter } from '../slots'
import type { DeliveryMethod } from './method'

/** Pushes writes to a `streamdb/server` handler, which applies or refuses each one. */
export function handlerPush(tab: SendingTab): DeliveryMethod<PushedWrite> {
  const { remote, local } = tab
  const { outbox, replica, view } = local
  const encoder = new PushEncoder()
  return {
    capacity: 1000,
    runsMutators: true,
    knowsRepeatsBy: 'numbers',
    encode(entry) {
      const { id, calls, producer, mutator, name = '', args, drawn, undoes, needs, gathered } = entry
      const n = producer ? undefined : rangesOf(calls.map((call) => call.n))
      if (mutator) return [{ id, n, name, args, drawn, needs }]
      // The handler works out for itself which rows of an extension go or come back with their parent.
      const events = tab.eventsOf(entry)?.filter(({ type }) => !view.model(type)?.extension)
      return events && [{ id, n, events, undoes, needs, gathered }]
    },
    async deliver({ producer, slot, entries, items }, attempt) {
      const since = entries
        .map(({ delivery, madeAt }) => (delivery.tried?.after ?? madeAt).offset)
        .reduce((a, b) => (isBefore(a, b) ? a : b))
      const { stream } = replica.mark
      const result = await push(
        remote,
        attempt,
        { id: producer, ...slot },
        { writes: items, since, stream },
        encoder,
      )
      if (result.kind !== 'accepted' && result.kind !== 'duplicate') return result
      const { offset, refused } = result
      const appliedIds = new Set(result.applied)
      const answer = { appended: true, at: pointOf({ ...replica.mark, offset }) }
      // The reply may be about another tab's push under this slot, which may have held other writes than ours.
      for (const entry of [...outbox.all()].filter((each) => producerOf(each) === producer)) {
        const receipt = entry.producer ? undefined : result.receipt
        const isApplied = (n: number): boolean =>
          receipt ? includes(receipt.applied, n) : appliedIds.has(entry.id)
        const applied = entry.calls.filter(({ n }) => isApplied(n))
        if (!entry.delivery.answer) outbox.mark(applied, { answer })
        const refusal = refused[entry.id]
        if (receipt) outbox.refuse(entry, receipt)
        else if (refusal) outbox.fail(entry.calls, refusal)
      }
      // A receipt tells what every slot so far held. Ids tell it only of the last.
      const isTold = result.kind === 'duplicate' && (!entries[0]?.producer || result.lastSeq === slot.seq)
      if (isTold) outbox.slots.advance(producer, slotAfter({ ...slot, seq: result.lastSeq }))
      return result
    },
  }
}
