import { joinUpdates } from './updates'

/** More edits than a person makes in one tick. */
const AT_ONCE = 16
const MOST = { updates: 200, bytes: 8192 }

/**
 * A script may make thousands of edits in a loop, and a write for each would take minutes. So the first few of a tick
 * are passed on at once, and the rest are joined, and passed on before the tick ends.
 */
export class SameTick {
  readonly #pass: (update: Uint8Array) => void
  #count = 0
  #held: Uint8Array[] = []
  #bytes = 0

  constructor(pass: (update: Uint8Array) => void) {
    this.#pass = pass
  }

  add(update: Uint8Array): void {
    if (!this.#count++) queueMicrotask(() => this.#endTick())
    if (this.#held.length >= MOST.updates || this.#bytes + update.length > MOST.bytes) this.flush()
    this.#held.push(update)
    this.#bytes += update.length
    if (this.#count <= AT_ONCE) this.flush()
  }

  flush(): void {
    const [first, ...others] = this.#held.splice(0)
    this.#bytes = 0
    if (first) this.#pass(others.length ? joinUpdates([first, ...others]) : first)
  }

  #endTick(): void {
    this.#count = 0
    this.flush()
  }
}
