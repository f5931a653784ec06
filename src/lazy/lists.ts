// A sorted list is stored as pages, and a directory that says which keys each page has.
import type { Entry } from '../protocol/delta'
import { packRows, unpackRows } from '../storage/packed-rows'
import type { PackedRows } from '../storage/packed-rows'
import type { Sample } from './index-keys'

/** With no `value`, it hides the item that an older list has under this key. */
export interface Item {
  key: string
  value: unknown
}

/** The keys with `from <= key < to`. */
export interface Range {
  from: string
  to?: string
}

export const EVERYTHING: Range = { from: '' }

export interface Directory {
  /** The keys of page `n + 1` start at `bounds[n]`. */
  bounds: string[]
}

export interface IndexDirectory extends Directory {
  kinds: string[]
  samples: Sample[]
}

/** How the items of a list go into pages. */
export interface PageFormat<T extends Item> {
  mostItems: number
  pack(items: T[]): unknown
  unpack(page: unknown): T[]
}

/** A query reads a page for each row that it shows, so these pages are small. */
export const rowPages = (type: string): PageFormat<Entry> => ({
  mostItems: 64,
  pack: (entries) => packRows(type, entries),
  unpack(page) {
    const entries: Entry[] = []
    unpackRows(page as PackedRows, (entry) => entries.push(entry))
    return entries
  },
})

/** A key in an array of its own is one that hides. An item that is read has `source` for its value. */
export const indexPages = (source?: unknown): PageFormat<Item> => ({
  mostItems: 400,
  pack: (items) => items.map(({ key, value }) => (value ? key : [key])),
  unpack: (page) =>
    (page as (string | [string])[]).map((key) =>
      typeof key === 'string' ? { key, value: source } : { key: key[0], value: undefined },
    ),
})

export const byKey = (a: Item, b: Item): number => (a.key < b.key ? -1 : a.key > b.key ? 1 : 0)

/** The page that would have this key. */
export function pageOf({ bounds }: Directory, key: string): number {
  let [low, high] = [0, bounds.length]
  while (low < high) {
    const middle = (low + high) >>> 1
    if ((bounds[middle] as string) <= key) low = middle + 1
    else high = middle
  }
  return low
}

/** A list's items in order, some at a time. A part may be empty. */
export type Parts<T> = AsyncGenerator<T[], void>

/**
 * Merges sorted lists, given oldest first. Of items with one key only the newest is kept.
 *
 * Each list has a buffer. No later item of any list can come before the earliest of the buffers' ends, so each round
 * hands out all that is buffered up to there, and then refills the buffers that this has emptied.
 */
export async function* mergeLists<T extends Item>(lists: Parts<T>[], backwards = false): Parts<T> {
  const compare = backwards ? (a: T, b: T) => byKey(b, a) : byKey
  let sources = lists.map((list) => ({ list, buffer: [] as T[] }))
  const refill = async (source: (typeof sources)[number]): Promise<void> => {
    while (!source.buffer.length) {
      const { done, value } = await source.list.next()
      if (done) return
      source.buffer = value
    }
  }
  for (;;) {
    await Promise.all(sources.map(refill))
    sources = sources.filter(({ buffer }) => buffer.length)
    const [end] = sources.map(({ buffer }) => buffer.at(-1) as T).sort(compare)
    if (!end) return
    let items: T[] = []
    for (const { buffer } of sources) {
      const past = buffer.findIndex((item) => compare(item, end) > 0)
      items = items.concat(buffer.splice(0, past < 0 ? buffer.length : past))
    }
    // The sort is stable, so the newest of equal keys comes last.
    yield sources.length > 1 ? items.sort(compare).filter(({ key }, at) => key !== items[at + 1]?.key) : items
  }
}
