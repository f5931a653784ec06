import type { Calls } from './calls'
import type { UpdateRow } from './rows'
import { joinUpdates, toBase64 } from './updates'

/** A burst is sent after a pause this long. */
const PAUSE_MS = 400
/** Without a pause, it is sent once it has both this many edits and this age, or the most. */
const ENOUGH = { edits: 10, ms: 500 }
const MOST = { edits: 100, bytes: 8192 }

interface Burst {
  /** Its debounce key. */
  key: string
  /** Its outbox entry. */
  entry: string
  /** The key of the row that its latest call adds. */
  row: string
  update: Uint8Array
  edits: number
  startedAt: number
}

/**
 * Turns one document's own updates into writes. Each is saved at once, but a request has some hundreds of bytes around
 * it, so they leave in bursts. A burst is one debounced write, of which only the last call runs. So each call has
 * all of the burst so far, under a new row key: if an earlier call has left after all, the two overlap, which Yjs allows.
 */
export class Bursts {
  readonly #calls: Calls
  readonly #key: string
  #burst: Burst | undefined

  constructor(calls: Calls, key: string) {
    this.#calls = calls
    this.#key = key
  }

  /** `beforeWriting` is given the row that the write will add, and the key of the one that it replaces. */
  add(
    change: Uint8Array,
    seed: string | undefined,
    beforeWriting: (row: UpdateRow, replaced: string | undefined) => void,
  ): void {
    const { host, local } = this.#calls.tab
    const last = this.#burst
    const open = last && local.outbox.held.has(last.entry) && change.length < MOST.bytes ? last : undefined
    const id = this.#calls.newId()
    const { key = id, startedAt = host.elapsed(), edits: before = 0 } = open ?? {}
    const update = open ? joinUpdates([open.update, change]) : change
    const edits = before + 1
    const isFull =
      (edits >= ENOUGH.edits && host.elapsed() - startedAt >= ENOUGH.ms) ||
      edits >= MOST.edits ||
      update.length >= MOST.bytes
    const row = { key: id, update: toBase64(update) }
    beforeWriting(row, open?.row)
    const args = { key: this.#key, id, update: row.update, ...(seed !== undefined && { seed }) }
    const entry = this.#calls.edit(args, { key, ms: isFull ? 0 : PAUSE_MS })
    this.#burst = isFull ? undefined : { key, entry, row: id, update, edits, startedAt }
  }

  /**
   * A burst keeps the place in the outbox of its first call. If another tab's edit comes after that, the next keystroke
   * here may build on it, and must not be sent ahead of it.
   */
  sawEdit(order: number): void {
    const own = this.#burst && this.#calls.tab.local.outbox.get(this.#burst.entry)
    if (own && order > own.order) this.#burst = undefined
  }

  end(): void {
    this.#burst = undefined
  }
}
