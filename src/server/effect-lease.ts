import type { Lease, Log } from '../log/types'
import { createQueue, ignore } from '../support/async'
import type { Setup } from './setup'

/**
 * One instance's right to run one effect on one stream. It is renewed in the background, and runs out by itself if the
 * instance dies. The holder counts its time from before each request, so it stops before another can have taken over.
 */
export class EffectLease {
  /** The effect has run for every write before this position. */
  done: number
  readonly #log: Log
  readonly #lease: Lease
  readonly #setup: Setup
  /** A renewal must not overtake the release. */
  readonly #inTurn = createQueue()
  #heldUntil: number
  #cancelTimer: () => void = ignore

  /** Gives nothing if the effect is up to date, or another instance is running it. */
  static async claim(
    log: Log,
    stream: string,
    effect: string,
    setup: Setup,
  ): Promise<EffectLease | undefined> {
    const { host, limits } = setup
    const lease = { stream, effect, owner: host.id() }
    const heldUntil = host.elapsed() + limits.leaseMs
    const done = await log.claim(lease, limits.leaseMs)
    return done === undefined ? undefined : new EffectLease(log, lease, setup, done, heldUntil)
  }

  private constructor(log: Log, lease: Lease, setup: Setup, done: number, heldUntil: number) {
    this.#log = log
    this.#lease = lease
    this.#setup = setup
    this.done = done
    this.#heldUntil = heldUntil
    this.#renewLater()
  }

  /** It asks the log, since any instance may have deleted the stream, and an effect must not bring erased rows back. */
  async isHeld(): Promise<boolean> {
    const { stream, owner } = this.#lease
    const isOurs = (await this.#log.progressOf(stream)).some((progress) => progress.owner === owner)
    return isOurs && this.#setup.host.elapsed() < this.#heldUntil
  }

  /** Also saves the progress. */
  renew(): Promise<void> {
    const { host, limits } = this.#setup
    return this.#inTurn(async () => {
      const heldUntil = host.elapsed() + limits.leaseMs
      if (this.#heldUntil === -Infinity) return
      this.#heldUntil = (await this.#log.renew(this.#lease, this.done, limits.leaseMs))
        ? heldUntil
        : -Infinity
    })
  }

  release(): Promise<void> {
    this.#cancelTimer()
    return this.#inTurn(async () => {
      this.#heldUntil = -Infinity
      await this.#log.renew(this.#lease, this.done, 0)
    })
  }

  #renewLater(): void {
    const { host, limits } = this.#setup
    this.#cancelTimer = host.inBackground(limits.leaseMs / 3, () => {
      this.#renewLater()
      this.renew().catch(ignore)
    })
  }
}
