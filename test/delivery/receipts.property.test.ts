import fc from 'fast-check'
import { expect, test } from 'vitest'
import { mergeReceipts, receiptsIn } from '../../src/protocol/receipts'
import { includes, includesAll, rangesOf } from '../../src/support/ranges'

const numbers = fc.array(fc.integer({ min: 1, max: 12 }), { maxLength: 8 })
const carrying = (receipt) => ({ headers: { receipt } })

test('ranges hold exactly their numbers, in as few as can be', () => {
  fc.assert(
    fc.property(numbers, numbers, (some, others) => {
      const ranges = rangesOf(some)
      for (let n = 0; n < 14; n++) expect(includes(ranges, n)).toBe(some.includes(n))
      expect(ranges.length).toBe(new Set(some.filter((n) => !some.includes(n - 1))).size)
      expect(includesAll(ranges, rangesOf(others))).toBe(others.every((n) => some.includes(n)))
    }),
    { seed: 1, numRuns: 500 },
  )
})

test('the receipts of a writer merge to the same in any order', () => {
  const pushes = fc.array(fc.tuple(numbers, fc.integer({ min: 1, max: 12 })), { minLength: 1, maxLength: 5 })
  fc.assert(
    fc.property(pushes, (outcomes) => {
      const receipts = outcomes.map(([applied, refused], index) => {
        const slot = { epoch: index >> 1, seq: index % 2 }
        const refusal = { ...slot, numbers: rangesOf([refused]), reason: `push ${index}` }
        return {
          writer: 'w',
          ...slot,
          applied: rangesOf(applied.filter((n) => n !== refused)),
          refused: [refusal],
        }
      })
      const merged = receipts.reduce(mergeReceipts)
      expect([...receipts].reverse().concat(receipts).reduce(mergeReceipts)).toEqual(merged)
      const { epoch, seq } = receipts.at(-1)
      const applied = outcomes.flatMap(([some, refused]) => some.filter((n) => n !== refused))
      expect(merged).toMatchObject({ writer: 'w', epoch, seq, applied: rangesOf(applied) })
      const reasons = new Map(
        outcomes.map(([, n], index) => [n, `push ${index}`]).filter(([n]) => !applied.includes(n)),
      )
      expect(new Map(merged.refused?.map(({ numbers, reason }) => [numbers[0][0], reason]))).toEqual(reasons)
    }),
    { seed: 1, numRuns: 500 },
  )
})

test('a receipt is read only if it is well formed', () => {
  const refusal = { epoch: 0, seq: 0, numbers: [[2, 2]], reason: 'No.' }
  const receipt = { writer: 'w', epoch: 0, seq: 1, applied: [[1, 1]], refused: [refusal] }
  const faults = [
    ...[{ writer: 1 }, { epoch: '0' }, { seq: 0.5 }, { refused: {} }, { refused: [null] }],
    ...['all', [1], [[1]], [[2, 1]], [[1, 2, 3]], [[1, '2']], [[1, 1], null]].map((applied) => ({ applied })),
    ...[{ reason: 1 }, { numbers: [1] }, { seq: null }].map((fault) => ({
      refused: [refusal, { ...refusal, ...fault }],
    })),
  ]
  const malformed = [
    null,
    'text',
    {},
    { headers: null },
    carrying(null),
    ...faults.map((fault) => carrying({ ...receipt, ...fault })),
  ]
  expect(receiptsIn(malformed).size).toBe(0)
  const other = { writer: 'v', epoch: 0, seq: 0, applied: [] }
  expect([...receiptsIn([receipt, other, receipt].map(carrying)).values()]).toEqual([other, receipt])
})
