/** A set of whole numbers, as closed ranges that rise and do not touch. `[[1, 3], [7, 7]]` is 1, 2, 3 and 7. */
export type Ranges = readonly (readonly [first: number, last: number])[]

export const includes = (ranges: Ranges, n: number): boolean =>
  ranges.some(([first, last]) => first <= n && n <= last)

/** Whether every number of `some` is in `all`. */
export const includesAll = (all: Ranges, some: Ranges): boolean =>
  some.every(([from, to]) => all.some(([first, last]) => first <= from && to <= last))

export function union(...sets: Ranges[]): Ranges {
  const joined: [number, number][] = []
  for (const [first, last] of ([] as Ranges).concat(...sets).sort((a, b) => a[0] - b[0])) {
    const previous = joined.at(-1)
    if (previous && first <= previous[1] + 1) previous[1] = Math.max(previous[1], last)
    else joined.push([first, last])
  }
  return joined
}

export const rangesOf = (numbers: readonly number[]): Ranges => union(numbers.map((n) => [n, n] as const))

export const isRanges = (value: unknown): value is Ranges =>
  Array.isArray(value) &&
  value.every(
    (range) =>
      Array.isArray(range) && range.length === 2 && range.every(Number.isSafeInteger) && range[0] <= range[1],
  )
