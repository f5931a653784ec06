/** Offsets are opaque, but every known server counts up, with or without padding. `-1` is before all others. */
export const isBefore = (a: string, b: string): boolean =>
  a !== b && b !== '-1' && (a === '-1' || a.length < b.length || (a.length === b.length && a < b))

export const laterOf = (a: string, b: string): string => (isBefore(a, b) ? b : a)

/** Numbers that sort, one by one, as `isBefore` sorts offsets. */
export const rankOfOffset = (offset: string): number[] =>
  offset === '-1' ? [0] : [offset.length, ...Array.from(offset, (digit) => digit.charCodeAt(0))]
