import { compileSingleRowExpression, toBooleanPredicate } from '@tanstack/db'
import type { LoadSubsetOptions } from '@tanstack/db'
import type { Fields } from '../protocol/json'
import type { ChangedKeys } from '../replica/view'
import type { RowSource } from './feed'

/** The rows that live queries have asked for, in on-demand mode. */
export class Subsets {
  readonly #source: RowSource
  readonly #write: (keys: Set<string>) => void
  readonly #filters = new Map<LoadSubsetOptions, (row: Fields) => boolean>()
  readonly #held = new Set<string>()

  constructor(source: RowSource, write: (keys: Set<string>) => void) {
    this.#source = source
    this.#write = write
  }

  holds(key: string): boolean {
    return this.#held.has(key)
  }

  load(options: LoadSubsetOptions): true {
    const evaluate = options.where && compileSingleRowExpression(options.where)
    const filter = (row: Fields): boolean => !evaluate || toBooleanPredicate(evaluate(row) as boolean | null)
    this.#filters.set(options, filter)
    const added = new Set<string>()
    this.#source.forEachRow((row, key) => {
      if (!this.#held.has(key) && filter(row)) added.add(key)
    })
    for (const key of added) this.#held.add(key)
    this.#write(added)
    return true
  }

  unload(options: LoadSubsetOptions): void {
    this.#filters.delete(options)
    for (const keys of this.update([new Set(this.#held)])) this.#write(new Set(keys.keys()))
  }

  reach(key: string): void {
    this.#held.add(key)
    this.#write(new Set([key]))
  }

  /** Returns the keys that the collection must take again. */
  update(changed: ChangedKeys): ChangedKeys {
    const filters = [...this.#filters.values()]
    const touched = new Set<string>()
    for (const group of changed) {
      for (const key of group.keys()) {
        const row = this.#source.row(key)
        if (row && filters.some((filter) => filter(row))) this.#held.add(key)
        else if (!this.#held.delete(key)) continue
        touched.add(key)
      }
    }
    return [touched]
  }

  clear(): void {
    this.#filters.clear()
    this.#held.clear()
  }
}
