import { ignore } from '../support/async'
import { StreamDBError } from '../support/errors'
import { Nap } from '../support/waits'
import type { SenderParts } from './sender'

/** Gives up on accepted writes whose echo does not come. It counts ticks, so time asleep or offline is free. */
export class EchoWatch {
  readonly #parts: SenderParts
  readonly #idle: Nap
  #waited = new Map<string, number>()

  constructor(parts: SenderParts) {
    this.#parts = parts
    this.#idle = new Nap(parts.remote.host)
  }

  outboxChanged(): void {
    if (this.#parts.outbox.sent.size) this.#idle.wake()
  }

  /** Without a live read, it `polls` for the echo. */
  async run(signal: AbortSignal, polls: boolean): Promise<void> {
    const { remote, outbox, isLive, catchUp, publish } = this.#parts
    const { confirmMs } = remote.timeouts
    const tickMs = Math.min(1000, confirmMs / 5)
    const tick = new Nap(remote.host)
    while (!signal.aborted) {
      if (!outbox.sent.size) {
        this.#waited.clear()
        await this.#idle.take(signal)
        continue
      }
      if (polls) await catchUp(signal).catch(ignore)
      const ids = [...outbox.sent]
      const wasLive = isLive()
      await tick.take(signal, tickMs)
      if (signal.aborted || !(polls || (wasLive && isLive()))) continue
      this.#waited = new Map(ids.map((id) => [id, (this.#waited.get(id) ?? 0) + tickMs]))
      const overdue = ids.filter((id) => outbox.sent.has(id) && (this.#waited.get(id) ?? 0) >= confirmMs)
      if (!overdue.length) continue
      // A live read can be dead without knowing it.
      await catchUp(signal).catch(ignore)
      for (const id of overdue) {
        if (signal.aborted || !outbox.sent.has(id)) continue
        const message = `The write was accepted, but its echo did not come within ${confirmMs} ms. Check that its events carry its txid.`
        this.#waited.delete(id)
        outbox.setAside(id, 'unconfirmed', new StreamDBError('unconfirmed', message))
      }
      publish()
    }
  }
}
