import { onAbort } from '../support/async'

/** Calls that each wait for something to be true of their subject. */
export class Waits<Subject> {
  readonly #waits = new Set<{ subject: Subject; settle(error?: unknown): void }>()
  readonly #onAbort: () => void

  constructor(onAbort: () => void) {
    this.#onAbort = onAbort
  }

  get size(): number {
    return this.#waits.size
  }

  has(subject: Subject): boolean {
    return [...this.#waits].some((wait) => wait.subject === subject)
  }

  add(subject: Subject, signal: AbortSignal): Promise<void> {
    return new Promise((resolve, reject) => {
      signal.throwIfAborted()
      const settle = (error?: unknown): void => {
        undo()
        this.#waits.delete(wait)
        if (error === undefined) resolve()
        else reject(error as Error)
      }
      const wait = { subject, settle }
      const undo = onAbort(signal, () => {
        settle(signal.reason)
        this.#onAbort()
      })
      this.#waits.add(wait)
    })
  }

  resolve(isTrue: (subject: Subject) => boolean): void {
    for (const wait of this.#waits) if (isTrue(wait.subject)) wait.settle()
  }

  reject(error: unknown): void {
    for (const wait of this.#waits) wait.settle(error)
  }
}
