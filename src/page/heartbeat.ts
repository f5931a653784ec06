import { ignore } from '../support/async'
import type { Host } from '../support/host'

const BEAT_MS = 2000
/** A beat this late means that the machine slept. */
const SLEEP_MS = 8000
/** A hidden page's timers may be slowed to one a minute. */
const HIDDEN_SLEEP_MS = 70_000

/** A steady beat, whose lateness shows that the machine has slept. No event says so. */
export class Heartbeat {
  /** A beat was late while the page was hidden, which may or may not have been sleep. */
  mayHaveSlept = false
  readonly #host: Host
  readonly #onBeat: (woke: boolean) => void
  #cancel: () => void = ignore

  constructor(host: Host, onBeat: (woke: boolean) => void) {
    this.#host = host
    this.#onBeat = onBeat
  }

  start(): void {
    const host = this.#host
    const due = host.now() + BEAT_MS
    this.#cancel = host.after(BEAT_MS, () => {
      const late = host.now() - due
      const woke = late > (host.page.hidden() ? HIDDEN_SLEEP_MS : SLEEP_MS)
      this.mayHaveSlept = !woke && host.page.hidden() && (this.mayHaveSlept || late > SLEEP_MS)
      this.start()
      this.#onBeat(woke)
    })
  }

  stop(): void {
    this.#cancel()
    this.mayHaveSlept = false
  }
}
