// The bookkeeping under the pending view: which write read which row, and what each one left there.
import type { Model } from '../protocol/definition'
import type { Entry } from '../protocol/delta'
import type { RowEdit } from '../protocol/draft'
import type { Drawn } from '../protocol/draws'
import type { Fields } from '../protocol/json'
import type { StreamDBError } from '../support/errors'
import { byOrder } from './changes'
import type { OrderedWrite } from './changes'

/** One `tx.find`. */
export interface Search {
  model: Model
  /** Its conditions on values that are not objects. */
  where: Fields
  /** Unset if the write used only how many rows there are, so that no other change to them runs it again. */
  readsRows: boolean
}

/** What a write did to the rows beneath it. It holds for as long as its reads and searches give the same. */
export interface Evaluation {
  reads: Map<PendingRow, Fields | undefined>
  searches: Search[]
  /** None if the write does not apply. */
  edits: RowEdit[]
  problem?: StreamDBError
  /** It read rows that are not loaded, so it is not the last word. */
  waiting: boolean
  /** It has taken a row that is not loaded to be absent, so it may be shown but not sent. */
  presuming?: boolean
}

/** A pending write, laid over the confirmed rows and the writes before it. */
export interface Layer {
  write: OrderedWrite
  evaluation: Evaluation
  /** It must run again even if the rows that it read are the same. */
  expired: boolean
  /** The rows as it leaves them. */
  entries: Map<PendingRow, Entry>
  /** What an undo of it must take back: its latest evaluation, or what it turned out to do on the stream. */
  effect?: RowEdit[]
  /** For an undo: the write that it reverses, if that was pending beside it. It stays when that write has ended. */
  undone?: Layer
  /** The write's own draws, and any that its runs here have added. */
  drawn?: Drawn
}

export const layerOrder = (a: Layer, b: Layer): number => (a === b ? 0 : byOrder(a.write, b.write))

/** Layers in their order. */
export class LayerList {
  readonly items: Layer[]

  constructor(layers: Iterable<Layer> = []) {
    this.items = [...layers].sort(layerOrder)
  }

  /** How many come before `layer`, which need not be among them. With no layer, all do. */
  rank(layer: Layer | undefined): number {
    if (!layer) return this.items.length
    let [low, high] = [0, this.items.length]
    while (low < high) {
      const middle = (low + high) >> 1
      if (layerOrder(this.items[middle] as Layer, layer) < 0) low = middle + 1
      else high = middle
    }
    return low
  }

  /** With no layer, the lowest of all. */
  firstAbove(layer: Layer | undefined): Layer | undefined {
    const rank = layer ? this.rank(layer) : 0
    return this.items[this.items[rank] === layer ? rank + 1 : rank]
  }

  add(layer: Layer): void {
    const rank = this.rank(layer)
    if (this.items[rank] !== layer) this.items.splice(rank, 0, layer)
  }

  delete(layer: Layer): void {
    const rank = this.rank(layer)
    if (this.items[rank] === layer) this.items.splice(rank, 1)
  }
}

/** A row that pending writes read or change. A write reads every row that it changes. */
export class PendingRow {
  readonly type: string
  readonly key: string
  readonly readers = new LayerList()
  readonly writers = new LayerList()
  /** The last layer that has been seen to insert it. */
  inserter: Layer | undefined
  /** The same, but not an undo or a redo, which only brings a row back. */
  maker: Layer | undefined
  /** Someone else has changed it on the stream while these writes were pending. */
  isContested = false

  constructor(type: string, key: string) {
    this.type = type
    this.key = key
  }

  /** The row as the writes before `layer` leave it, or as all of them do. Nothing if none of them changes it. */
  below(layer?: Layer): Entry | undefined {
    return this.writers.items[this.writers.rank(layer) - 1]?.entries.get(this)
  }

  /** The layers that see the row as `layer` leaves it, or as it is confirmed: those up to the next that changes it. */
  *readersAbove(layer?: Layer): Generator<Layer> {
    const { items } = this.readers
    for (let at = layer ? this.readers.rank(layer) : 0; at < items.length; at++) {
      const reader = items[at] as Layer
      if (reader === layer) continue
      yield reader
      if (reader.entries.has(this)) return
    }
  }
}
