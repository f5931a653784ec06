import { StreamDBError } from '../../support/errors'
import type { Clock } from '../../support/host'
import { probeEvent } from './commit-events'
import type { Upstream } from './upstream'

/** After a failed check writes are held this long, because each check leaves events on such a stream. */
const RECHECK_MS = 60_000

/**
 * Finds out whether the stream server refuses a repeated `Stream-Seq`. Instances exclude each other by
 * nothing else, so no write goes to a stream that fails this check.
 */
export class OrderCheck {
  readonly #clock: Clock
  readonly #upstream: Upstream
  #state: { name: 'unknown' | 'passed' } | { name: 'failed'; until: number } = { name: 'unknown' }

  constructor(clock: Clock, upstream: Upstream) {
    this.#clock = clock
    this.#upstream = upstream
  }

  /** Offers the last commit's count again. A new or forked stream has yet to see it, so there are two tries. */
  async require(count: number): Promise<void> {
    if (this.#state.name === 'passed') return
    if (this.#state.name === 'failed' && this.#clock.elapsed() < this.#state.until) throw this.error()
    for (let tries = 0; tries < 2; tries++) {
      const { kind } = await this.#upstream.append(count, JSON.stringify([probeEvent(count)]))
      if (kind === 'conflict') return void (this.#state = { name: 'passed' })
    }
    this.fail()
    throw this.error()
  }

  /** The stream shows two commits with one count, as when the server keeps a `Stream-Seq` for each writer. */
  fail(): void {
    this.#state = { name: 'failed', until: this.#clock.elapsed() + RECHECK_MS }
  }

  error(): StreamDBError {
    return new StreamDBError(
      'unordered-stream',
      `The stream server does not enforce Stream-Seq for ${this.#upstream.remote.endpoint.identity}, so a write could be ` +
        'applied twice or to old rows. Writes stay queued on their devices. Use a server that enforces it, and let proxies pass the header.',
    )
  }
}
