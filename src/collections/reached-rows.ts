import type { LoadSubsetOptions } from '@tanstack/db'
import type { Fields } from '../protocol/json'
import type { ChangedKeys } from '../replica/view'
import type { RowSource } from './source'

/** The rows that an on-demand collection is given. A list that a method returns has the keys to write. */
export interface HeldRows {
  row(key: string): Fields | undefined
  load?(request: LoadSubsetOptions): string[]
  followsEarlierPage?(request: LoadSubsetOptions): boolean
  /** Adds rows to those that `request` holds by their keys. */
  reach(request: LoadSubsetOptions, keys: string[]): string[]
  unload(request: LoadSubsetOptions): string[]
  update(changed: ChangedKeys): string[]
}

/** Stands for `Subsets` until its code has come. Queries wait for that, but a transaction needs its rows at once. */
export class ReachedRows implements HeldRows {
  readonly keysOf = new Map<LoadSubsetOptions, string[]>()
  readonly #source: RowSource

  constructor(source: RowSource) {
    this.#source = source
  }

  row(key: string): Fields | undefined {
    return [...this.keysOf.values()].some((keys) => keys.includes(key)) ? this.#source.row(key) : undefined
  }

  reach(request: LoadSubsetOptions, keys: string[]): string[] {
    this.keysOf.set(request, keys.concat(this.keysOf.get(request) ?? []))
    return keys
  }

  unload(request: LoadSubsetOptions): string[] {
    const keys = this.keysOf.get(request) ?? []
    this.keysOf.delete(request)
    return keys
  }

  update(): string[] {
    return [...this.keysOf.values()].flat()
  }
}
