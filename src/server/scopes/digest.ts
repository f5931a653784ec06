// A digest of the keys that a user sees. It is mixed into the tag of each offset that they are given, so an offset fits
// only while the rules would give them the same rows at that place. Rules then need no version.
import { readOffset, toOffset } from '../../protocol/offsets'
import type { HandlerOffset } from '../../protocol/offsets'
import { fnv1a } from '../../support/fnv1a'

/** A tag is eight digits of base 36. A digest is a sum under this modulus, so a key can be added and taken out. */
const MODULUS = 36 ** 8

/** It is not 0, which would make an offset from before there were rules pass for that of a user with no rows. */
export const EMPTY_DIGEST = 1

export const plus = (digest: number, term: number): number =>
  (((digest + term) % MODULUS) + MODULUS) % MODULUS

/** Like keys have FNV hashes that differ by like amounts, and would cancel in a sum. */
function scramble(hash: number): number {
  const once = Math.imul(hash ^ (hash >>> 16), 0x85ebca6b)
  const twice = Math.imul(once ^ (once >>> 13), 0xc2b2ae35)
  return (twice ^ (twice >>> 16)) >>> 0
}

export const termOf = (id: string): number =>
  (scramble(fnv1a(id)) * 2 ** 20 + (scramble(fnv1a(`+${id}`)) >>> 12)) % MODULUS

const mixTag = (tag: string, digest: number): string =>
  plus(parseInt(tag, 36), digest).toString(36).padStart(8, '0')

export const digestIn = (mixedTag: string, tag: string): number =>
  plus(parseInt(mixedTag, 36), -parseInt(tag, 36))

/**
 * The scopes whose digests add up to `digest`: usually all of these. But a scope that came with a new `context` has left
 * no trace in the rows, so the rules give it for earlier positions too. The device then lacks one scope, or several that
 * the rule lists together. Their sum is the difference between two running sums.
 */
export function scopesWith(digest: number, digests: ReadonlyMap<string, number>): Set<string> | undefined {
  const sums = [EMPTY_DIGEST]
  for (const term of digests.values()) sums.push(plus(sums.at(-1) as number, term))
  const lacking = plus(sums.at(-1) as number, -digest)
  const starts = new Map<number, number>()
  for (const [end, sum] of sums.entries()) {
    const start = starts.set(sum, end).get(plus(sum, -lacking))
    if (start !== undefined) return new Set([...digests.keys()].toSpliced(start, end - start))
  }
  return undefined
}

export function mixOffset(offset: string, digest: number): string {
  const named = readOffset(offset) as HandlerOffset
  return toOffset({ ...named, tag: mixTag(named.tag, digest) })
}

/** Mixed tags have no order. This offset is at the same position, and after no user's offset there. */
export function leastOffset(offset: string): string {
  const named = readOffset(offset)
  return named ? toOffset({ ...named, tag: '00000000' }) : offset
}
