import { byOrder } from '../replica/changes'
import type { WriteRecord } from './records'

/** Writes by id, in the order they were made. It sorts only after one has come out of turn. */
export class WriteQueue {
  #writes = new Map<string, WriteRecord>()
  #inOrder = true
  #nextOrder = 0

  get size(): number {
    return this.#writes.size
  }

  get(id: string): WriteRecord | undefined {
    return this.#writes.get(id)
  }

  all(): Iterable<WriteRecord> {
    if (!this.#inOrder) {
      this.#writes = new Map([...this.#writes.values()].sort(byOrder).map((write) => [write.id, write]))
      this.#inOrder = true
    }
    return this.#writes.values()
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

  protected continueFrom(order: number): void {
    this.#nextOrder = Math.max(this.#nextOrder, order)
  }

  protected put(write: WriteRecord): void {
    const { id, order, changes } = write
    const before = this.get(id)
    if (before?.order !== order && (before || order < this.#nextOrder)) this.#inOrder = false
    this.continueFrom(order + Math.max(1, changes.length))
    this.#writes.set(id, write)
  }

  protected remove(id: string): boolean {
    return this.#writes.delete(id)
  }
}
