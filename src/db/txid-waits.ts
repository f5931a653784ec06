import { StreamDBError } from '../support/errors'
import type { Clock } from '../support/host'

/** The calls of `awaitTxId` that are still waiting. */
export class TxidWaits {
  readonly #waits = new Set<{ txid: string; settle(error?: StreamDBError): void }>()
  readonly #clock: Clock
  readonly #onTimeout: () => void

  constructor(clock: Clock, onTimeout: () => void) {
    this.#clock = clock
    this.#onTimeout = onTimeout
  }

  get size(): number {
    return this.#waits.size
  }

  has(txid: string): boolean {
    return [...this.#waits].some((wait) => wait.txid === txid)
  }

  add(txid: string, timeoutMs: number): Promise<void> {
    return new Promise((resolve, reject) => {
      const cancel = this.#clock.after(timeoutMs, () => {
        wait.settle(new StreamDBError('timeout', `Timeout waiting for txid: ${txid}`))
        this.#onTimeout()
      })
      const wait = {
        txid,
        settle: (error?: StreamDBError): void => {
          cancel()
          this.#waits.delete(wait)
          if (error) reject(error)
          else resolve()
        },
      }
      this.#waits.add(wait)
    })
  }

  resolve(seen: ReadonlyMap<string, unknown>): void {
    for (const wait of this.#waits) if (seen.has(wait.txid)) wait.settle()
  }

  reject(error: StreamDBError): void {
    for (const wait of this.#waits) wait.settle(error)
  }
}
