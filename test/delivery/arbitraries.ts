import fc from 'fast-check'
import { begin, transition } from '../../src/outbox/delivery'

export const tab = fc.constantFrom('A', 'B', 'C')
export const offset = fc.constantFrom('-1', '8', '9', '10', '11')
const point = fc.record({ lineage: fc.constantFrom(1, 2), offset })
const error = fc.record({ code: fc.constantFrom('refused', 'network'), message: fc.constantFrom('x', 'y') })
const doubt = fc.record({ after: offset, slot: fc.constantFrom('p/0/0', 'p/0/1') })
const seq = fc.constantFrom(null, -1, 0, 3)

/** What the tab `self` can do to its own record. */
export const eventAt = (self) =>
  fc.oneof(
    { weight: 4, arbitrary: doubt.map((doubt) => ({ type: 'try', tab: self, doubt })) },
    { weight: 3, arbitrary: fc.constantFrom({ type: 'withdraw', tab: self }, { type: 'release' }) },
    { weight: 3, arbitrary: fc.constant({ type: 'retry' }) },
    { weight: 4, arbitrary: fc.record({ type: fc.constantFrom('error', 'fail', 'give-up'), error }) },
    { weight: 2, arbitrary: point.map((at) => ({ type: 'accept', acceptance: { at } })) },
    { weight: 1, arbitrary: doubt.map((doubt) => ({ type: 'suspect', doubt })) },
    { weight: 1, arbitrary: fc.tuple(seq, seq).map((baseline) => ({ type: 'baseline', baseline })) },
    {
      weight: 1,
      arbitrary: fc.oneof(
        point.map((at) => ({ type: 'confirm', at })),
        fc.constant({ type: 'discard' }),
      ),
    },
  )

/** A record as one tab leaves it. */
export const deliveryAt = (self) =>
  fc
    .tuple(fc.boolean(), fc.array(eventAt(self), { maxLength: 8 }))
    .map(([held, events]) =>
      events.reduce(transition, begin(held ? { name: 'held', key: 'k', ms: 1 } : undefined)),
    )

export const delivery = tab.chain(deliveryAt)
