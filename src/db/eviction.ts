import type { Host } from '../support/host'
import type { Settings } from './context'

/**
 * Asks the browser not to evict the store, since an unsent write exists nowhere else. Firefox answers with a prompt,
 * so a user whose writes all go through at once is never asked.
 */
export class EvictionGuard {
  isGranted: boolean | undefined
  #persist: Host['persist']
  readonly #onAnswer: () => void

  constructor(host: Host, { storage, persistStorage = true }: Settings, onAnswer: () => void) {
    this.#persist = storage && persistStorage ? host.persist : undefined
    this.#onAnswer = onAnswer
  }

  /** Only the first call asks. */
  writesWait(): void {
    const answered = (isGranted: boolean): void => {
      this.isGranted = isGranted
      this.#onAnswer()
    }
    this.#persist?.().then(answered, () => answered(false))
    this.#persist = undefined
  }
}
