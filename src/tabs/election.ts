import { defer, ignore } from '../support/async'
import type { Locks } from '../support/host'

/** Competes for one Web Lock. Where there are no locks, every tab leads. */
export class Election {
  leading = false
  #locks: Locks | undefined
  readonly #onChange: () => void
  #name: string | undefined
  #withdraw: () => void = ignore

  constructor(locks: Locks | undefined, onChange: () => void) {
    this.#locks = locks
    this.#onChange = onChange
  }

  /** Stands for the lock of that name, or for none. It does not call `onChange` for what it does itself. */
  seek(name: string | undefined): void {
    if (name === this.#name) return
    this.#name = name
    this.#request(false)
  }

  /** Takes the lock from a leader that no longer answers. */
  steal(): void {
    this.#request(true)
  }

  /** Goes to the back of the queue. */
  stepDown(): void {
    if (!this.#locks) return
    this.#request(false)
    this.#onChange()
  }

  #request(steal: boolean): void {
    this.#withdraw()
    const name = this.#name
    const locks = this.#locks
    this.leading = !!name && !locks
    if (!name || !locks) return
    const controller = new AbortController()
    const { signal } = controller
    const held = defer()
    this.#withdraw = () => {
      controller.abort()
      held.resolve()
    }
    const hold = (): Promise<void> => {
      if (!signal.aborted) {
        this.leading = true
        this.#onChange()
      }
      return held.promise
    }
    locks.request(name, steal ? { steal } : { signal }, hold).catch((error: Error) => {
      if (signal.aborted) return
      // A lock can be stolen before `hold` has run. Any other error means that locks are denied, as in a sandbox.
      if (error.name !== 'AbortError') this.#locks = undefined
      this.#request(false)
      this.#onChange()
    })
  }
}
