// A position is a fraction, written in groups of six digits, such as 500032.481920.003417. Letters would be shorter,
// but no range of them sorts alike in every language: Czech puts "ch" after "h", and Danish "aa" after "z". Groups of
// one width also sort alike where a collation reads digits as numbers.
import { StreamDBError } from '../support/errors'

const DIGITS = 6
const BASE = 1_000_000
/** The room that an append or a prepend leaves. A group lasts for 15,000 of each. */
const END_STEP = 32

/** The last group is never zero, so there is room before every position. */
const isPosition = (text: string): boolean => /^(\d{6}\.)+(?!0{6})\d{6}$/.test(text)

function groupsOf(position: unknown): number[] {
  if (position == null) return []
  if (typeof position === 'string' && isPosition(position)) return position.split('.').map(Number)
  const shown = typeof position === 'string' ? JSON.stringify(position.slice(0, 40)) : `a ${typeof position}`
  throw new StreamDBError(
    'invalid-write',
    `positionBetween takes positions that it made, or undefined for an end of the list, and was given ${shown}.`,
  )
}

/**
 * Follows the lower position until a group has room. Between two bounds it takes the middle. With one bound it steps
 * away from it, by less as the room runs out, so that thousands of inserts at one spot add only one group.
 */
function groupsBetween(lower: number[], upper: number[]): number[] {
  const isAtEnd = !lower.length || !upper.length
  const groups: number[] = []
  for (let depth = 0; ; depth++) {
    const [low = 0, high = BASE] = [lower[depth], upper[depth]]
    const room = high - low
    if (room > 1) {
      const half = Math.floor(room / 2)
      const step = Math.min(half, isAtEnd ? END_STEP : Math.ceil(room ** 2 / BASE / 2))
      const [hasLow, hasHigh] = [depth < lower.length, depth < upper.length]
      return [...groups, hasLow === hasHigh ? low + half : hasLow ? low + step : high - step]
    }
    groups.push(low)
    // All that begins so is below the upper position, whatever follows.
    if (room === 1) upper = []
  }
}

const randomGroup = (): number => 1 + Math.floor(Math.random() * (BASE - 1))

/**
 * Text that sorts between two positions, by code unit and in any locale. Omit a neighbour at an end of the list.
 * It ends in random digits, so two people who drop into one gap get different positions. Between equal neighbours
 * there is no room, and the result comes just after them.
 * @example
 * issue.position = positionBetween(above?.position, below?.position)
 */
export function positionBetween(before?: string | null, after?: string | null): string {
  const [first, second] = [groupsOf(before), groupsOf(after)]
  const isReversed = !!before && !!after && before > after
  const groups = isReversed ? groupsBetween(second, first) : groupsBetween(first, second)
  return [...groups, randomGroup(), randomGroup()]
    .map((group) => String(group).padStart(DIGITS, '0'))
    .join('.')
}
