import { ignore } from '../support/async'
import { StreamDBError } from '../support/errors'
import { Sleep } from '../support/waits'
import { stateOf } from './delivery'
import type { OutboxEntry } from './entries'
import type { Queue } from './queue'
import type { SendingTab } from './sending-tab'

/** Whether this is an undo whose write has been taken, but has no echo yet. Only that shows what there is to reverse. */
export function awaitsEcho(queue: Queue, { undoes = '' }: OutboxEntry): boolean {
  const undone = queue.get(undoes)
  return !!undone && stateOf(undone.delivery) === 'sent'
}

/** Gives up on accepted writes whose echo does not come. It counts ticks, so time asleep or offline is free. */
export class EchoWatch {
  readonly #tab: SendingTab
  readonly #idle: Sleep

  constructor(tab: SendingTab) {
    this.#tab = tab
    this.#idle = new Sleep(tab.remote.host)
  }

  wake(): void {
    this.#idle.wake()
  }

  /** Without a live read, it `polls` for the echo. */
  async run(signal: AbortSignal, polls: boolean): Promise<void> {
    const tab = this.#tab
    const { confirmMs } = tab.remote.timeouts
    const tickMs = Math.min(1000, confirmMs / 5)
    const tick = new Sleep(tab.remote.host)
    let waited = new Map<string, number>()
    while (!signal.aborted) {
      const ids = this.#sent().map(({ id }) => id)
      if (!ids.length) {
        waited.clear()
        await this.#idle.take(signal)
        continue
      }
      if (polls) await tab.catchUp('check', signal).catch(ignore)
      const wasLive = tab.isLive
      await tick.take(signal, tickMs)
      if (signal.aborted || !(polls || (wasLive && tab.isLive))) continue
      waited = new Map(ids.map((id) => [id, (waited.get(id) ?? 0) + tickMs]))
      const due = this.#sent().filter(
        (entry) => (waited.get(entry.id) ?? 0) >= confirmMs || this.#isOfOldStream(entry),
      )
      if (!due.length) continue
      // A live read can be dead without knowing it.
      await tab.catchUp('fresh', signal).catch(ignore)
      for (const entry of signal.aborted ? [] : due) {
        waited.delete(entry.id)
        this.#settle(entry)
      }
      tab.local.publish()
    }
  }

  #sent(): OutboxEntry[] {
    return [...this.#tab.local.outbox.underway.values()].filter(
      ({ delivery }) => stateOf(delivery) === 'sent',
    )
  }

  /** Whether it seems to have landed on a stream that has been deleted since, whose offsets the rows may never reach. */
  #isOfOldStream({ delivery: { answer, confirmed = answer?.at } }: OutboxEntry): boolean {
    return !!confirmed && (this.#tab.local.replica.mark.replacedAt ?? 0) > confirmed.lineage
  }

  /** Call after a catch-up that began once the entry was known to be sent. If it is on this stream, the rows show it. */
  #settle(entry: OutboxEntry): void {
    const { local, remote } = this.#tab
    if (entry.delivery.confirmed || this.#isOfOldStream(entry)) return local.outbox.confirm(entry.calls)
    const message = `The write was accepted, but its echo did not come within ${remote.timeouts.confirmMs} ms. Check that its events carry its txid.`
    local.outbox.giveUp(entry.calls, new StreamDBError('unconfirmed', message))
  }
}
