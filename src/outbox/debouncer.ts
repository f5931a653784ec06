import { ignore } from '../support/async'
import type { Clock } from '../support/host'
import type { OutboxEntry } from './entries'
import type { Outbox } from './outbox'
import { groupOf } from './records'
import type { Debounce, WriteRecord } from './records'

/** A held write waits at most this many times its `ms`. */
const LONGEST_WAIT = 10

/**
 * Decides which of this tab's calls go as one write. Each call is a write of its own, shown and saved at once. Those of
 * one group are held until the last of them is sealed, and are composed only to be shown and sent.
 */
export class Debouncer {
  readonly #clock: Clock
  readonly #outbox: Outbox
  readonly #publish: () => void
  /** The latest call of the group that is open. */
  #latest: WriteRecord | undefined
  #cancelWait: () => void = ignore
  #cancelLimit: () => void = ignore

  constructor(clock: Clock, outbox: Outbox, publish: () => void) {
    this.#clock = clock
    this.#outbox = outbox
    this.#publish = publish
  }

  /** The entry that a call with this option would join. */
  openEntry(debounce: Debounce | undefined): OutboxEntry | undefined {
    if (!debounce || debounce.key !== this.#latest?.debounce?.key) return undefined
    return [...this.#outbox.held.values()].find((entry) => this.isOpen(entry))
  }

  /** Whether this tab's own wait holds the entry. */
  isOpen({ calls }: OutboxEntry): boolean {
    return calls.at(-1) === this.#latest
  }

  /** Adds a call to the outbox. Any other write ends the wait, since it could not overtake the held one. */
  add(call: WriteRecord): void {
    const end = (): void => {
      this.release()
      this.#publish()
    }
    const isFirst = groupOf(call) === call.id
    if (isFirst) this.release()
    this.#outbox.add(call)
    if (!call.debounce) return
    this.#latest = call
    if (isFirst) this.#cancelLimit = this.#clock.after(LONGEST_WAIT * call.debounce.ms, end)
    this.#cancelWait()
    this.#cancelWait = this.#clock.after(call.debounce.ms, end)
  }

  /** Ends this tab's wait. */
  release(): void {
    this.#cancelWait()
    this.#cancelLimit()
    if (this.#latest) this.#outbox.mark([this.#latest], { sealed: true })
    this.#latest = undefined
  }
}
