import { onAbort } from './async'

/** Calls that each wait for something to be true of their subject. */
export class Waiters<Subject> {
  readonly #waiting = new Set<{ subject: Subject; settle(error?: unknown): void }>()
  readonly #onEnd: () => void

  constructor(onEnd: () => void) {
    this.#onEnd = onEnd
  }

  get size(): number {
    return this.#waiting.size
  }

  some(matches: (subject: Subject) => boolean): boolean {
    return [...this.#waiting].some(({ subject }) => matches(subject))
  }

  add(subject: Subject, signal?: AbortSignal): Promise<void> {
    return new Promise((resolve, reject) => {
      signal?.throwIfAborted()
      const settle = (error?: unknown): void => {
        undo()
        this.#waiting.delete(waiter)
        if (error === undefined) resolve()
        else reject(error as Error)
        this.#onEnd()
      }
      const waiter = { subject, settle }
      const undo = onAbort(signal, () => settle(signal?.reason))
      this.#waiting.add(waiter)
    })
  }

  /** Resolves the calls that match, or rejects them with `error`. */
  settle(matches: (subject: Subject) => boolean, error?: Error): void {
    for (const waiter of [...this.#waiting].filter(({ subject }) => matches(subject))) waiter.settle(error)
  }
}
