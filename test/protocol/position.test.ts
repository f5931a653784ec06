import fc from 'fast-check'
import { positionBetween } from 'streamdb/schema'
import { expect, test } from 'vitest'

/** Languages with unusual alphabets or digraphs, one that ignores punctuation, and digits read as numbers. */
const LOCALES = 'en da cs sk lt et hu cy haw az th ar ja de-u-co-phonebk en-u-kn th-u-kn'.split(' ')

/** Inserts `count` times, each at the index that `where` gives. */
function build(count: number, where: (length: number, n: number) => number, list: string[] = []): string[] {
  for (let n = 0; n < count; n++) {
    const index = where(list.length, n)
    list.splice(index, 0, positionBetween(list[index - 1], list[index]))
  }
  return list
}

function expectAscending(list: string[], locales = LOCALES): void {
  const orders = [(a, b) => (a < b ? -1 : 1), ...locales.map((locale) => new Intl.Collator(locale).compare)]
  for (const compare of orders)
    expect(list.filter((item, at) => at && compare(list[at - 1], item) >= 0)).toEqual([])
}

const longest = (list: string[]) => Math.max(...list.map(({ length }) => length))
const two = () => build(2, (length) => length)

test('any series of inserts sorts alike by code unit and in every locale', () => {
  fc.assert(
    fc.property(
      fc.array(fc.nat(), { minLength: 100, maxLength: 300 }),
      fc.integer({ min: 2, max: 300 }),
      (picks, spread) =>
        expectAscending(build(picks.length, (length, n) => picks[n]! % Math.min(spread, length + 1))),
    ),
    { seed: 1, numRuns: 30 },
  )
})

test.each([
  ['appends', (length) => length, () => [], 20],
  ['prepends', () => 0, () => [], 20],
  ['inserts after the first', () => 1, two, 70],
  ['inserts before the last', (length) => length - 1, two, 70],
])('10,000 %s leave short positions', (_, where, start, most) => {
  const list = build(10_000, where, start())
  expectAscending(list, ['en'])
  expect(longest(list)).toBeLessThanOrEqual(most)
})

test('there is still room once a group has run out, and in a gap that is halved again and again', () => {
  expectAscending(
    build(20_000, () => 0),
    ['en-u-kn'],
  )
  expectAscending(
    build(20_000, (length) => length),
    ['en-u-kn'],
  )
  expectAscending(build(500, (length) => length >> 1))
})

test('calls for one gap differ, and each leaves room beside it', () => {
  const [before, after] = two() as [string, string]
  const drops = Array.from({ length: 1000 }, () => positionBetween(before, after)).sort()
  const withMore = drops.flatMap((drop, at) => [drop, positionBetween(drop, drops[at + 1] ?? after)])
  expectAscending([before, ...withMore, after])
})

test('equal neighbours give a position just after them, and swapped ones give one between', () => {
  const [first, second] = two() as [string, string]
  expectAscending([first, positionBetween(first, first), second])
  expectAscending([first, positionBetween(second, first), second])
  expectAscending([positionBetween(null, first), first, positionBetween(first, null)])
})

test.each(['', 'a0', '500000.000000', 3])('%j is refused as a neighbour', (given: any) => {
  expect(() => positionBetween(given)).toThrow('takes positions that it made')
  expect(() => positionBetween(undefined, given)).toThrow('takes positions that it made')
})
