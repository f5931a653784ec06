// How a write treats the fields that its schema does not know: it adds none, and leaves a newer release's as they are.
import { getOrAdd } from '../support/maps'
import { canonicalJson, isObject, jsonEqual, valueAt, withFields } from './json'
import type { Fields, Path } from './json'
import { diff } from './patches'
import { unknownFields } from './unknown-fields'
import type { Parse } from './unknown-fields'

/** A row, and the paths of its unknown fields. */
interface Examined {
  row: Fields
  unknown: readonly Path[]
}

/** A field that a write must not change, with the value that it has to keep. */
export type Correction = readonly [path: Path, value: unknown]

interface Match {
  index: PropertyKey
  /** It is the same item beyond doubt, so a field that it has lost can be given back. */
  isSure: boolean
}

const without = ({ row, unknown }: Examined): Fields =>
  unknown.length
    ? withFields(
        row,
        unknown.map((path) => [path, undefined]),
      )
    : row

/** What tells which item of a list is which, the surest first. `known` is the item without its unknown fields. */
const TRAITS: [isSure: boolean, of: (item: unknown, known: unknown) => unknown][] = [
  [true, (item) => item],
  [true, (_, known) => known],
  [true, (_, known) => valueAt(known, ['id'])],
  [
    false,
    (item, known) =>
      isObject(item) && Object.entries(item).filter(([name]) => valueAt(known, [name]) === undefined),
  ],
]

/** Finds for each item of the old list at most one of the new, so that no field can be copied to a second item. */
function matchItems(old: [unknown, unknown], now: [unknown, unknown]): Map<number, Match> {
  const matches = new Map<number, Match>()
  const taken = new Set<number>()
  for (const [isSure, traitOf] of TRAITS) {
    const traits = ([items, known]: [unknown, unknown]): (string | undefined)[] =>
      Array.isArray(items) ? items.map((item, at) => canonicalJson(traitOf(item, valueAt(known, [at])))) : []
    const free = new Map<string, number[]>()
    for (const [index, trait] of [...traits(now).entries()].reverse())
      if (trait !== undefined && !taken.has(index)) getOrAdd(free, trait, () => []).push(index)
    traits(old).forEach((trait, at) => {
      const index = trait === undefined || matches.has(at) ? undefined : free.get(trait)?.pop()
      if (index === undefined) return
      matches.set(at, { index, isSure })
      taken.add(index)
    })
  }
  return matches
}

/** What must be put right in `after`, so that its unknown fields are those of `before`. Items of a list may have moved. */
function correctionsTo(after: Examined, before?: Examined): Correction[] {
  const corrections = new Map(
    after.unknown.map((path): [string, Correction] => [JSON.stringify(path), [path, undefined]]),
  )
  if (!before?.unknown.length) return [...corrections.values()]
  const [knownBefore, knownAfter] = [without(before), without(after)]
  const lists = new Map<string, Map<number, Match>>()
  for (const path of before.unknown) {
    const moved: PropertyKey[] = []
    let isSure = true
    for (const [depth, step] of path.entries()) {
      const list = path.slice(0, depth)
      const match: Match | undefined =
        typeof step === 'number'
          ? getOrAdd(lists, JSON.stringify(list), () =>
              matchItems(
                [valueAt(before.row, list), valueAt(knownBefore, list)],
                [valueAt(after.row, moved), valueAt(knownAfter, moved)],
              ),
            ).get(step)
          : { index: step, isSure }
      if (!match) break
      moved.push(match.index)
      isSure &&= match.isSure
    }
    if (moved.length < path.length || !isObject(valueAt(after.row, moved.slice(0, -1)))) continue
    const [id, held, given] = [JSON.stringify(moved), valueAt(before.row, path), valueAt(after.row, moved)]
    if (jsonEqual(held, given)) corrections.delete(id)
    else if (isSure && (given === undefined || corrections.has(id))) corrections.set(id, [moved, held])
  }
  return [...corrections.values()]
}

/** Whether a field of `before` is gone, or an object in one of its lists. */
function mayHaveLostFields(before: Fields, after: Fields): boolean {
  return diff(before, after).some(({ op, path, value }) => {
    const old = valueAt(before, path)
    if (!Array.isArray(old) || !Array.isArray(value)) return op === 'remove'
    const kept = new Set(value)
    return old.some((item) => typeof item === 'object' && !kept.has(item))
  })
}

/** What a write of `after` in place of `before` has done to unknown fields. `output` is what `parse` made of `after`. */
export function unknownChanges(parse: Parse, after: Fields, output: Fields, before?: Fields): Correction[] {
  const written = { row: after, unknown: unknownFields(parse, after, output, before) }
  const old =
    before && (written.unknown.length || mayHaveLostFields(before, after)) ? parse(before) : undefined
  if (!before || !old || old.issues) return correctionsTo(written)
  return correctionsTo(written, { row: before, unknown: unknownFields(parse, before, old.value, after) })
}

export const corrected = (row: Fields, corrections: readonly Correction[]): Fields =>
  corrections.length ? withFields(row, corrections) : row
