import { ignore } from '../support/async'
import { StreamDBError } from '../support/errors'
import { Sleep } from '../support/waits'
import { stateOf } from './records'
import type { SendingTab } from './sender'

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
    const { outbox } = tab.local
    const { confirmMs } = tab.remote.timeouts
    const tickMs = Math.min(1000, confirmMs / 5)
    const tick = new Sleep(tab.remote.host)
    const sentIds = (): string[] =>
      [...outbox.underway.values()].flatMap((write) => (stateOf(write) === 'sent' ? write.id : []))
    let waited = new Map<string, number>()
    while (!signal.aborted) {
      const ids = sentIds()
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
      const overdue = (): string[] => sentIds().filter((id) => (waited.get(id) ?? 0) >= confirmMs)
      if (!overdue().length) continue
      // A live read can be dead without knowing it.
      await tab.catchUp('fresh', signal).catch(ignore)
      for (const id of signal.aborted ? [] : overdue()) {
        const message = `The write was accepted, but its echo did not come within ${confirmMs} ms. Check that its events carry its txid.`
        waited.delete(id)
        // Another tab saw it at an offset that the stream no longer reaches.
        if (outbox.get(id)?.delivery.stage.name === 'confirmed') outbox.confirm(id)
        else outbox.setAside(id, 'give-up', new StreamDBError('unconfirmed', message))
      }
      tab.local.publish()
    }
  }
}
