import { isSetAside } from '../outbox/delivery'
import type { Queue } from '../outbox/queue'
import type { Host } from '../support/host'
import type { Settings } from './context'

const PATIENCE_MS = 5000

/**
 * Asks the browser not to evict the store, since an unsent write exists nowhere else. Firefox answers with a prompt,
 * so a user whose writes all go through at once is never asked.
 */
export class EvictionGuard {
  isGranted: boolean | undefined
  #persist: Host['persist']
  readonly #host: Host
  readonly #onAnswer: () => void

  constructor(host: Host, { storage, persistStorage = true }: Settings, onAnswer: () => void) {
    this.#persist = storage && persistStorage ? host.persist : undefined
    this.#host = host
    this.#onAnswer = onAnswer
  }

  /** Asks once, when the oldest write cannot go, has been set aside, or has been under way for long. */
  watch(outbox: Queue, isCutOff: boolean): void {
    const [oldest] = this.#persist ? outbox.all() : []
    if (!oldest) return
    const isLate = this.#host.now() - oldest.order / 1000 > PATIENCE_MS && !oldest.isHeld
    if (!isCutOff && !isLate && !isSetAside(oldest.delivery)) return
    const answered = (isGranted: boolean): void => {
      this.isGranted = isGranted
      this.#onAnswer()
    }
    this.#persist?.().then(answered, () => answered(false))
    this.#persist = undefined
  }
}
