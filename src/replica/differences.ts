import { jsonEqual } from '../protocol/json'
import type { Fields } from '../protocol/json'
import { getOrAdd } from '../support/maps'
import type { Layer, LayerList, Search } from './layers'
import type { Searches, Seekers } from './searches'

/** A row at some height of the stack: its wire form, and as collections show it. Both are unset where there is none. */
export interface RowVersion {
  value: Fields | undefined
  shown: Fields | undefined
}

interface Difference {
  was: RowVersion
  /** The searches that found the row as it was (-1), and those that find it now (1). */
  effects: [Seekers, -1 | 1][]
}

/** How the result of a search differs from what it was. */
interface Tally {
  /** The versions that have left or entered it. */
  versions: number
  /** How many more rows it has. */
  growth: number
}

/**
 * The rows that differ from what they were at the end of the last pass, at the height that this pass has reached.
 *
 * A search is not tied to each row that it found: 2,000 writes that find each other's rows would need two million ties.
 * Instead a pass up the stack carries the differences along, and a layer must run again if one of them is in its search
 * when the pass reaches it. Say that the echo of the lowest write arrives. Beneath all layers its row is new, so it
 * differs. Where that write lay, the row was already there, so the difference ends, and no layer above hears of it.
 */
export class Differences {
  readonly #searches: Searches
  readonly #mark: (layer: Layer) => void
  readonly #rows = new Map<string, Map<string, Difference>>()
  readonly #tallies = new Map<Seekers, Tally>()

  /** `mark` has the pass stop at a layer. */
  constructor(searches: Searches, mark: (layer: Layer) => void) {
    this.#searches = searches
    this.#mark = mark
  }

  /** What the row was, if it differs. */
  was(type: string, key: string): RowVersion | undefined {
    return this.#rows.get(type)?.get(key)?.was
  }

  /** Takes what a row was, and what it is, just above `layer` or beneath all layers. */
  compare(type: string, key: string, was: RowVersion, now: RowVersion, layer?: Layer): void {
    const rows = getOrAdd(this.#rows, type, () => new Map<string, Difference>())
    const ended = rows.get(key)?.effects ?? []
    const effects: Difference['effects'] = []
    if (jsonEqual(was.value, now.value)) rows.delete(key)
    else {
      for (const seekers of this.#searches.finding(type, was.shown)) effects.push([seekers, -1])
      for (const seekers of this.#searches.finding(type, now.shown)) effects.push([seekers, 1])
      rows.set(key, { was, effects })
    }
    this.#count(ended, -1)
    this.#count(effects, 1)
    for (const [seekers] of [...ended, ...effects]) this.#markNext(seekers, layer)
  }

  /** Whether this search would now give its layer something else. */
  affect(search: Search): boolean {
    const seekers = this.#tallies.size ? this.#searches.seekersOf(search) : undefined
    const tally = seekers && this.#tallies.get(seekers)
    return !!(search.readsRows ? tally?.versions : tally?.growth)
  }

  /** The pass has left a layer that made this search. */
  moveOn(search: Search, layer: Layer): void {
    const seekers = this.#tallies.size ? this.#searches.seekersOf(search) : undefined
    if (seekers) this.#markNext(seekers, layer)
  }

  #count(effects: Difference['effects'], sign: -1 | 1): void {
    for (const [seekers, growth] of effects) {
      const tally = getOrAdd(this.#tallies, seekers, () => ({ versions: 0, growth: 0 }))
      tally.versions += sign
      tally.growth += sign * growth
    }
  }

  /** Only the nearest is marked, since the difference may end before the others. */
  #markNext(seekers: Seekers, layer: Layer | undefined): void {
    const tally = this.#tallies.get(seekers)
    const markFirstIn = (list: LayerList): void => {
      const next = list.firstAbove(layer)
      if (next) this.#mark(next)
    }
    if (tally?.versions) markFirstIn(seekers.readers)
    if (tally?.growth) markFirstIn(seekers.counters)
  }
}
