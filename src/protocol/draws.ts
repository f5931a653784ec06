// A mutator runs many times, and its schemas would draw new ids and times in each run. So a call keeps what was drawn,
// and later runs on the device and the server use that.
import { fnv1a } from '../support/fnv1a'
import { getOrAdd } from '../support/maps'
import type { Model } from './definition'
import { copyJson, isObject, jsonEqual, valueAt, withFields } from './json'
import type { Fields, Path } from './json'
import { runSchema } from './rows'
import type { Subject } from './rows'

/** A value, after a hash of the object that it was drawn for. */
type Draw = [holder: number, value: unknown]

/**
 * What a call's schemas have drawn, by collection and field, in order. A field that they have dropped is listed too, after
 * a `-`, so that a handler can tell when its own schema drops one that the device's has kept.
 */
export type Drawn = Record<string, Draw[]>

export const isDrawn = (value: unknown): value is Drawn =>
  isObject(value) &&
  Object.values(value).every(
    (draws) => Array.isArray(draws) && draws.every((draw) => Array.isArray(draw) && draw.length === 2),
  )

const DROPPED = '-'

/** The fields that the runs behind `drawn` have dropped, and those behind `earlier` have not. */
export const newlyDropped = (drawn: Drawn, earlier: Drawn = {}): string[] =>
  Object.keys(drawn).flatMap((name) => (name.startsWith(DROPPED) && !earlier[name] ? name.slice(1) : []))

/** Enough to find that a coin has two sides. */
const REDRAWS = 24
/** Some hosts stop the clock while code runs. */
const MOST_LOOKS_AT_CLOCK = 100_000
const DAY = 24 * 60 * 60 * 1000

/** By field: `true` if it is drawn, or else the fixed value that it was found to have, as text. */
const verdicts = new WeakMap<Subject, Map<string, true | string>>()

const fieldName = ({ type }: Subject, path: Path): string =>
  [type, ...path.filter((step) => typeof step === 'string')].join('.')

/** Whether a value is a time from two days ago to `days` ahead. One in seconds, or a date, is not seen changing. */
export function isTime(value: unknown, days: number): boolean {
  if (isObject(value)) return Object.values(value).some((field) => isTime(field, days))
  const isDateText = typeof value === 'string' && /\d{4}/.test(value)
  const times = typeof value === 'number' ? [value, value * 1000] : isDateText ? [Date.parse(value)] : []
  return times.some((time) => time > Date.now() - 2 * DAY && time < Date.now() + days * DAY)
}

/** Whether `draw` gives another text when it is called again, once the clock has moved. */
export function varies(draw: () => string | undefined): boolean {
  const [first, start] = [draw(), Date.now()]
  for (let looks = 0; looks < MOST_LOOKS_AT_CLOCK && Date.now() === start;) looks++
  for (let count = 0; count < REDRAWS; count++) if (draw() !== first) return true
  return false
}

/**
 * Whether the default that `filled` has at `path` is drawn, and not fixed. A caller can choose a drawn value, so a fixed
 * one must not pass. It is tried once for each field, and again for another value, since each variant of a union has its own.
 */
export function isDrawnDefault(model: Subject, given: Fields, filled: Fields, path: Path): boolean {
  const draw = (): string => JSON.stringify(valueAt(runSchema(model, given), ['value', ...path]))
  const known = getOrAdd(verdicts, model, () => new Map<string, true | string>())
  const [field, value] = [fieldName(model, path), valueAt(filled, path)]
  // What stands in for `null` is often another field, which may be any time and differs in each row.
  const fixed = valueAt(given, path) === null ? null : value
  const [verdict, text] = [known.get(field), JSON.stringify(fixed)]
  if (verdict === true || verdict === text) return verdict === true
  const isDrawn = isTime(fixed, 2) || varies(draw)
  known.set(field, isDrawn || text)
  return isDrawn
}

/** The earlier draws of one field that this run has not used. Both lists have the next one last. */
interface Unused {
  byHolder: Map<number, Draw[]>
  inOrder: Draw[]
}

/**
 * Hands one run of a call the values of earlier runs. An object gets what was drawn for an equal one. If there was none,
 * as when a row holds a number that has moved on, it gets the next value that is free.
 */
export class Draws {
  /** Those that were given, and any that this run has added. It is the same object if there are none. */
  drawn: Drawn | undefined
  /** Draws that went to another object before their own came. A second run keeps them for that. */
  readonly misplaced = new Set<Draw>()
  readonly #given: Drawn | undefined
  readonly #reserved: ReadonlySet<Draw>
  readonly #unused = new Map<string, Unused>()
  readonly #used = new Set<Draw>()

  constructor(given: Drawn | undefined, reserved: ReadonlySet<Draw> = new Set()) {
    this.drawn = this.#given = given
    this.#reserved = reserved
  }

  /** `filled` is `given` with defaults at `paths`. It comes back as that very object if no earlier draw replaces one. */
  reuse(model: Model, given: Fields, filled: Fields, paths: readonly Path[]): Fields {
    const fields = paths.flatMap((path) => {
      if (!isDrawnDefault(model, given, filled, path)) return []
      const [field, value] = [fieldName(model, path), valueAt(filled, path)]
      const holder = fnv1a(JSON.stringify(valueAt(given, path.slice(0, -1))))
      const earlier = this.#take(field, holder)
      if (!earlier) this.#add(field, [holder, value])
      return earlier && !jsonEqual(earlier[1], value) ? [[path, earlier[1]] as const] : []
    })
    return fields.length ? withFields(filled, fields) : filled
  }

  noteDropped(model: Model, path: Path): void {
    const name = DROPPED + fieldName(model, path)
    if (!this.drawn?.[name]) this.#add(name, [0, null])
  }

  #take(field: string, holder: number): Draw | undefined {
    const { byHolder, inOrder } = getOrAdd(this.#unused, field, () => {
      const all = [...((valueAt(this.#given, [field]) ?? []) as Draw[])].reverse()
      const byHolder = new Map<number, Draw[]>()
      for (const draw of all) getOrAdd(byHolder, draw[0], () => []).push(draw)
      return { byHolder, inOrder: all.filter((draw) => !this.#reserved.has(draw)) }
    })
    const own = byHolder.get(holder)?.pop()
    if (own && this.#used.has(own)) this.misplaced.add(own)
    let draw = own
    while ((!draw || this.#used.has(draw)) && inOrder.length) draw = inOrder.pop()
    if (!draw || this.#used.has(draw)) return undefined
    this.#used.add(draw)
    return draw
  }

  #add(field: string, draw: Draw): void {
    const drawn = this.drawn === this.#given ? copyJson(this.#given ?? {}) : (this.drawn as Drawn)
    ;(drawn[field] ??= []).push(draw)
    this.drawn = drawn
  }
}
