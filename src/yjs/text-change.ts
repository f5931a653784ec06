// Changes to the text of a form field, and how positions move with them.
import type { YTextEvent } from 'yjs'

/** The text from `start` to `end` is replaced by `inserted`. */
export interface Splice {
  start: number
  end: number
  inserted: string
}

export type Delta = YTextEvent['delta']

const BLOCK = 1024

const isLowSurrogate = (text: string, at: number): boolean => (text.charCodeAt(at) & 0xfc00) === 0xdc00

/** The greatest length up to `most` for which `isSame` holds. Whole blocks are compared first, which engines do fast. */
function commonLength(most: number, isSame: (from: number, to: number) => boolean): number {
  let length = 0
  for (const step of [BLOCK, 1]) while (length + step <= most && isSame(length, length + step)) length += step
  return length
}

/**
 * What turned `old` into `next`. Typing an "a" into "aaa" could be any of four changes, and the caret tells which: what
 * follows it was there before. Yjs would garble a surrogate pair that a change cut in two.
 */
export function spliceBetween(old: string, next: string, caret: number): Splice {
  const shortest = Math.min(old.length, next.length)
  const tail = (text: string, from: number, to: number): string =>
    text.slice(text.length - to, text.length - from)
  const common = commonLength(shortest, (from, to) => tail(old, from, to) === tail(next, from, to))
  const pinned = Math.min(common, next.length - caret)
  let start = commonLength(shortest - pinned, (from, to) => old.slice(from, to) === next.slice(from, to))
  if (start && (isLowSurrogate(old, start) || isLowSurrogate(next, start))) start--
  let kept = Math.min(common, shortest - start)
  if (kept && isLowSurrogate(next, next.length - kept)) kept--
  return { start, end: old.length - kept, inserted: next.slice(start, next.length - kept) }
}

export const toDelta = ({ start, end, inserted }: Splice): Delta => [
  { retain: start },
  { delete: end - start },
  { insert: inserted },
]

/** An embed takes one position. */
const insertedLength = ({ insert = '' }: Delta[number]): number =>
  typeof insert === 'string' ? insert.length : 1

/** Where a position is after a change. Text that is inserted right at it comes after it, unless it `skips` that. */
export function movePosition(position: number, delta: Delta, skips: boolean): number {
  let [old, moved] = [0, position]
  for (const step of delta) {
    if (old > position) break
    if (old < position || skips) moved += insertedLength(step)
    moved -= Math.min(step.delete ?? 0, position - old)
    old += (step.retain ?? 0) + (step.delete ?? 0)
  }
  return moved
}

/** Where the last step of a change ends. */
export const endOfChange = (delta: Delta): number =>
  delta.reduce((end, step) => end + (step.retain ?? 0) + insertedLength(step), 0)
