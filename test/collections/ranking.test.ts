import fc from 'fast-check'
import { expect, test } from 'vitest'
import { Ranking } from '../../src/collections/ranking'

const changes = fc.array(fc.tuple(fc.nat(20).map(String), fc.option(fc.nat(8), { freq: 3 })), {
  size: 'medium',
})

test('a ranking is exactly the rows up to its horizon, in order, with whole ties', () => {
  const check = (capacity, list) => {
    const ranking = new Ranking((a, b) => a.n - b.n, capacity)
    const rows = new Map()
    for (const [key, n] of list) {
      ranking.remove(key)
      rows.delete(key)
      if (n !== null) {
        ranking.add(key, { n })
        rows.set(key, n)
      }
      const expected = [...rows].filter(([, n]) => n <= (ranking.horizon?.n ?? Infinity))
      const ranked = ranking.ranks.flatMap(({ row, keys }) => [...keys].map((key) => [key, row.n]))
      expect(ranked).toEqual(expected.sort(([, a], [, b]) => a - b))
      expect(ranking.size - (ranking.ranks.at(-1)?.keys.size ?? 0)).toBeLessThan(capacity)
    }
  }
  fc.assert(fc.property(fc.integer({ min: 1, max: 6 }), changes, check), { seed: 1 })
})
