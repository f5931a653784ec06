import { defer, onAbort } from './async'

/** Lets a few holders in at once, and the others in the order in which they came. */
export class Semaphore {
  readonly #size: number
  /** The first `size` of them are in. */
  readonly #queue = new Map<object, () => void>()

  constructor(size: number) {
    this.#size = size
  }

  /** Resolves once the holder is in, or on abort. Either way it keeps its place until it leaves. */
  async enter(holder: object, signal: AbortSignal): Promise<void> {
    const { promise, resolve } = defer()
    this.#queue.set(holder, resolve)
    this.#admit()
    await promise.finally(onAbort(signal, resolve))
  }

  leave(holder: object): void {
    if (this.#queue.delete(holder)) this.#admit()
  }

  #admit(): void {
    for (const admit of [...this.#queue.values()].slice(0, this.#size)) admit()
  }
}
