import { byOrder } from '../replica/changes'
import type { OutboxEntry } from './entries'

/** Entries by id, in sending order. It sorts only after one has come out of turn. */
export class Queue {
  #entries = new Map<string, OutboxEntry>()
  #inOrder = true
  #nextOrder = 0

  get size(): number {
    return this.#entries.size
  }

  get(id: string): OutboxEntry | undefined {
    return this.#entries.get(id)
  }

  all(): Iterable<OutboxEntry> {
    if (!this.#inOrder) {
      this.#entries = new Map([...this.#entries.values()].sort(byOrder).map((entry) => [entry.id, entry]))
      this.#inOrder = true
    }
    return this.#entries.values()
  }

  /** Follows the clock, so that tabs agree without asking, yet always comes after every known write. */
  nextOrder(now: number): number {
    return Math.max(now * 1000, this.#nextOrder)
  }

  /** A place in the order of writes, for a change that is not among them. */
  takeOrder(now: number): number {
    this.#nextOrder = this.nextOrder(now) + 1
    return this.#nextOrder - 1
  }

  protected put(entry: OutboxEntry): void {
    const { id, order, changes, calls } = entry
    const before = this.get(id)
    if (before?.order !== order && (before || order < this.#nextOrder)) this.#inOrder = false
    const last = Math.max(order, calls.at(-1)?.order ?? order)
    this.#nextOrder = Math.max(this.#nextOrder, last + Math.max(1, changes.length))
    this.#entries.set(id, entry)
  }

  protected remove(id: string): void {
    this.#entries.delete(id)
  }
}
