import fc from 'fast-check'
import { describe, expect, test } from 'vitest'
import { mergeDeliveries as merge, UNSENT } from '../../src/outbox/delivery'
import { applyDiff, diffJson } from '../../src/storage/json-diff'

const holds = (...given) => fc.assert(fc.property(...given), { seed: 1, numRuns: 1000 })

const some = (marks, ...requiredKeys) => fc.record(marks, { requiredKeys, noNullPrototype: true })
const all = (fields) => some(fields, ...Object.keys(fields))
const count = fc.nat(3)
const point = all({ lineage: count, offset: fc.constantFrom('-1', '8', '9', '10') })
const slot = all({ epoch: count, seq: count })
const error = all({
  code: fc.constantFrom('refused', 'conflict', 'history-lost'),
  message: fc.constant('No.'),
})
const yes = fc.constant(true)
const delivery = some(
  {
    ...{
      round: fc.nat(1),
      order: count,
      attempts: count,
      firstSlot: slot,
      riskedAt: point,
      confirmed: point,
    },
    ...{ sealed: yes, moot: yes, discarded: yes, failed: error, unechoed: error },
    tried: some({ after: point, slot }, 'after'),
    baseline: fc.array(fc.constantFrom(null, -1, 0, 1), { minLength: 2, maxLength: 2 }),
    delayed: all({ attempt: count, error }),
    answer: some({ appended: yes, at: point, txid: fc.constantFrom('a', 'b') }),
  },
  'round',
)

describe('the merge of two deliveries', () => {
  test('is the same in any order, and however often it is made', () => {
    holds(delivery, delivery, delivery, (a, b, c) => {
      expect(merge(a, b)).toEqual(merge(b, a))
      expect(merge(merge(a, b), c)).toEqual(merge(a, merge(b, c)))
      expect(merge(a, a)).toEqual(a)
    })
  })

  test('gives every tab the same text to store', () => {
    holds(delivery, delivery, (a, b) => {
      expect(JSON.stringify(merge(a, b))).toBe(JSON.stringify(merge(b, a)))
    })
  })

  test('never loses a mark to a copy that lacks it', () => {
    holds(delivery, (a) => {
      expect(merge(a, UNSENT)).toEqual(a)
    })
  })
})

test('a diff turns one JSON value into another, also after it was stored', () => {
  const stored = (value) => JSON.parse(JSON.stringify(value))
  const { value } = fc.letrec((tie) => ({
    value: fc.oneof(
      { maxDepth: 3 },
      fc.string({ unit: fc.constantFrom('a', 'b', '😀', '😁', '\ud83d'), maxLength: 4 }),
      fc.constantFrom(null, 0, 1, true),
      fc.array(tie('value'), { maxLength: 3 }),
      fc.dictionary(fc.constantFrom('x', '0', 'length', '__proto__', 'toString'), tie('value')),
    ),
  }))
  holds(value.map(stored), value.map(stored), (base, next) => {
    const before = JSON.stringify(base)
    const sorted = (json) =>
      JSON.stringify(json, (_, part) =>
        part && typeof part === 'object' && !Array.isArray(part)
          ? Object.entries(part)
              .sort(([a], [b]) => (a < b ? -1 : 1))
              .concat('object')
          : part,
      )
    expect(sorted(applyDiff(base, stored(diffJson(base, next))))).toBe(sorted(next))
    expect(JSON.stringify(base)).toBe(before)
  })
})
