import type { Mark } from '../protocol/delta'

/** The changes to the outbox that the store has yet to hear of. */
export class Unsaved {
  /** Writes whose records changed. */
  readonly writes = new Set<string>()
  /** Those of them that the store has never held. */
  readonly fresh = new Set<string>()
  readonly discarded = new Set<string>()
  /** Where each echo was seen. The write leaves the store once the stored rows reach that place. */
  readonly retired = new Map<string, Mark>()
  /** Those of them that the store has not been told of. Until they can leave it, it must hold them as tried. */
  readonly echoed = new Set<string>()
  producer = false
  /** Rebuilds that skipped history since the store was last read. It may hold tries that this tab had not heard of. */
  skips = 0

  retire(id: string, mark: Mark): void {
    this.drop(id)
    this.retired.set(id, mark)
    this.echoed.add(id)
  }

  discard(id: string): void {
    this.drop(id)
    this.discarded.add(id)
  }

  drop(id: string): void {
    this.writes.delete(id)
    this.fresh.delete(id)
  }
}
