import { composeChanges } from '../replica/changes'
import { stateOf } from './delivery'
import type { Delivery, TrackedWrite } from './delivery'
import type { WriteRecord } from './records'

/**
 * What the app sees as one write, and what is sent as one: a single write, or debounced calls composed. It has the id,
 * the place and the delivery of its first call. Entries are worked out in each tab, and never stored.
 */
export interface OutboxEntry extends WriteRecord {
  readonly calls: readonly WriteRecord[]
  readonly delivery: Delivery
  /** It waits for more calls with its `debounce` key. */
  readonly isHeld: boolean
}

/**
 * The entries that the calls of one group make, in order. Usually there is one. There are more where calls have had
 * different fates: this tab stalls after call 4, another seals and sends calls 3 and 4, and then 5 to 9 are made.
 * `before` are the group's entries so far, whose composition is not repeated.
 */
export function toEntries(group: readonly TrackedWrite[], before: readonly OutboxEntry[]): OutboxEntry[] {
  const parts: TrackedWrite[][] = []
  for (const [index, call] of group.entries()) {
    const previous = group[index - 1]?.delivery
    if (previous && !previous.sealed && isAlike(previous, call.delivery)) parts.at(-1)?.push(call)
    else parts.push([call])
  }
  return parts.map((part, index) => {
    const calls = part.map(({ write }) => write)
    const { write, delivery } = part[0] as TrackedWrite
    const known = before.find((entry) => entry.calls.every((call, at) => call === calls[at]))
    const content = calls.slice(known?.calls.length ?? 1).reduce(compose, known ?? write)
    const isOpen = !!write.debounce && index === parts.length - 1 && !part.at(-1)?.delivery.sealed
    const isHeld = isOpen && stateOf(delivery) === 'queued'
    const { order = write.order, drawn = write.drawn, baseline } = delivery
    return { ...content, order, drawn, isWithApi: !!baseline, calls, delivery, isHeld }
  })
}

const isAlike = (a: Delivery, b: Delivery): boolean =>
  a.round === b.round && stateOf(a) === stateOf(b) && !a.confirmed === !b.confirmed

function compose(sum: WriteRecord, call: WriteRecord): WriteRecord {
  const changes = composeChanges(sum.changes, call.changes)
  const merged = [...new Set([...(sum.merged ?? []), ...(call.merged ?? [])])]
  const gathered = sum.gathered || changes.length > call.changes.length || undefined
  const needs = call.needs ? [...new Set([...(sum.needs ?? []), ...call.needs])] : sum.needs
  return { ...sum, name: call.name, args: call.args, changes, merged, gathered, needs }
}
