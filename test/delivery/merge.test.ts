import fc from 'fast-check'
import { describe, expect, test } from 'vitest'
import { begin, doubtsOf, mergeDeliveries as merge, transition } from '../../src/outbox/delivery'
import { mergeProducers } from '../../src/outbox/producer'
import { mergeRecords } from '../../src/outbox/records'
import { delivery, deliveryAt, eventAt, offset } from './arbitraries'

const holds = (...given) => fc.assert(fc.property(...given), { numRuns: 1000 })

function isSemilattice(join, value) {
  test('is the same in any order, and however often it is made', () => {
    holds(value, value, value, (a, b, c) => {
      expect(join(a, b)).toEqual(join(b, a))
      expect(join(join(a, b), c)).toEqual(join(a, join(b, c)))
      expect(join(a, a)).toEqual(a)
    })
  })
}

describe('the merge of two deliveries', () => {
  isSemilattice(merge, delivery)

  test('lists the tabs in one order, so that all of them store the same text', () => {
    holds(deliveryAt('A'), deliveryAt('B'), (a, b) => {
      expect(Object.keys(merge(a, b).tries)).toEqual(Object.keys(merge(b, a).tries))
    })
  })

  test('never undoes an event with an older record', () => {
    holds(delivery, eventAt('A'), (before, event) => {
      const next = transition(before, event)
      expect(merge(before, next)).toEqual(next)
    })
  })

  test('keeps the doubts of both tabs', () => {
    holds(deliveryAt('A'), deliveryAt('B'), (a, b) => {
      const { tries } = merge(a, b)
      expect([tries.A, tries.B]).toEqual([a.tries.A, b.tries.B])
    })
  })

  test('keeps an acceptance in doubt where another tab retried the write meanwhile', () => {
    const tried = transition(begin(), { type: 'try', tab: 'A', doubt: { after: '1' } })
    const accepted = transition(tried, { type: 'accept', acceptance: {} })
    const retried = [{ type: 'fail', error: {} }, { type: 'retry' }].reduce(transition, begin())
    const merged = merge(accepted, retried)
    expect([merged.stage.name, doubtsOf(merged).length]).toEqual(['queued', 1])
  })

  test('lets an echo outrank any retry', () => {
    const confirmed = transition(begin(), { type: 'confirm', at: { lineage: 1, offset: '1' } })
    expect(merge({ ...begin(), round: 5 }, confirmed).stage.name).toBe('confirmed')
  })

  test('keeps the earlier look at each row, and that a row was deleted', () => {
    const [a, b] = [
      { ...begin(), baseline: [null, 7, 2] },
      { ...begin(), baseline: [0, 3, -1] },
    ]
    expect(merge(a, b).baseline).toEqual([null, 3, -1])
  })
})

describe('the merge of two records', () => {
  const record = (fields) => ({ id: 'w', order: 1, version: 1, changes: [], delivery: begin(), ...fields })
  const small = fc.constantFrom(1, 2, 3)
  isSemilattice(
    mergeRecords,
    fc.record({ version: small, order: small, expired: fc.boolean(), delivery }).map(record),
  )

  test('takes the later content, unless the store has ended the wait', () => {
    const [older, newer] = [record({ name: 'older' }), record({ name: 'newer', version: 2 })]
    expect(mergeRecords(older, newer).name).toBe('newer')
    expect(mergeRecords({ ...older, expired: true }, newer).name).toBe('older')
  })

  test('refuses records of different writes', () => {
    expect(() => mergeRecords(record({}), record({ id: 'other' }))).toThrow(/invariant/)
  })
})

describe('the merge of two producers', () => {
  const small = fc.constantFrom(0, 1, 2)
  isSemilattice(mergeProducers, fc.record({ id: fc.constant('p'), epoch: small, seq: small, after: offset }))

  test('takes the later slot whole, and all that is known of an equal one', () => {
    const slot = (epoch, seq, after) => ({ id: 'p', epoch, seq, after })
    expect(mergeProducers(slot(0, 9, '9'), slot(1, 0, '1'))).toEqual(slot(1, 0, '1'))
    expect(mergeProducers(slot(0, 1, '9'), slot(0, 2, '1'))).toEqual(slot(0, 2, '1'))
    expect(mergeProducers(slot(0, 1, '9'), slot(0, 1, '10'))).toEqual(slot(0, 1, '10'))
  })
})
