import { pointOf } from '../../protocol/delta'
import type { ChangeEvent } from '../../protocol/events'
import { isBefore } from '../../protocol/offsets'
import type { Receipt } from '../../protocol/receipts'
import { appendEvents } from '../../replica/append-events'
import type { AppendedWrite } from '../../replica/append-events'
import { dependenciesOf } from '../../replica/changes'
import { StreamDBError } from '../../support/errors'
import { rangesOf } from '../../support/ranges'
import { append } from '../../transport/append'
import type { OutboxEntry } from '../entries'
import type { SendingTab } from '../sending-tab'
import type { DeliveryMethod, Parcel } from './method'

/** The receipt rides on the last event, so readers that know only the State Protocol see no new message. */
function withReceipt({ producer: writer, slot, entries, items: events }: Parcel<ChangeEvent>): unknown[] {
  const calls = entries.flatMap((entry) => (entry.producer ? [] : entry.calls))
  const last = events.at(-1)
  if (!last || !calls.length) return events
  const receipt: Receipt = { writer, ...slot, applied: rangesOf(calls.map(({ n }) => n)) }
  return [...events.slice(0, -1), { ...last, headers: { ...last.headers, receipt } }]
}

/** Appends the writes' events to the stream itself. */
export function directAppend(tab: SendingTab): DeliveryMethod<ChangeEvent> {
  const { remote, local, report } = tab
  const { outbox, replica, view } = local
  let hasWarned = false
  const toAppended = (entry: OutboxEntry): AppendedWrite => ({
    id: entry.id,
    undoes: entry.undoes,
    edits: view.pending.editsOf(entry.id) ?? [],
    events: tab.eventsOf(entry) ?? [],
    writes: dependenciesOf(entry).filter((id) => outbox.get(id)),
    round: entry.delivery.round,
  })
  return {
    capacity: 1000,
    runsMutators: false,
    knowsRepeatsBy: 'slot',
    encode: (entry) => tab.eventsOf(entry),
    async deliver(parcel, attempt) {
      const before = replica.mark.offset
      const body = JSON.stringify(
        withReceipt({ ...parcel, items: appendEvents(parcel.entries.map(toAppended)) }),
      )
      const result = await append(remote, attempt, { id: parcel.producer, ...parcel.slot }, body)
      if (result.kind !== 'accepted') return result
      if (!result.deduplicated && !hasWarned) {
        hasWarned = true
        const message =
          'The server ignores the Producer-* headers, or CORS hides its own, so a write that is retried can land twice.'
        report(new StreamDBError('no-deduplication', message))
      }
      // An append moves the offset on, so one that has not moved says nothing.
      const { offset } = result
      const at = offset && isBefore(before, offset) && pointOf({ ...replica.mark, offset })
      for (const { calls } of parcel.entries)
        outbox.mark(calls, { answer: { appended: true, ...(at && { at }) } })
      return result
    },
  }
}
