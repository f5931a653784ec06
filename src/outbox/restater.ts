import type { Restatement } from '../protocol/restatement'
import { ignore } from '../support/async'
import { Attempt } from '../support/attempt'
import { backoff, Sleep } from '../support/waits'
import { append } from '../transport/append'
import { txidPrefix } from './restatement-debts'
import type { RestatementDebts } from './restatement-debts'
import type { SendingTab } from './sending-tab'

const QUIET_MS = 1000
const MAX_LENGTH = 256 * 1024

/**
 * Tells readers that know only the State Protocol what a row came to after a race. The fold lists the rows on which
 * they differ from us, each with the txid of its last event. Where that is one of ours, and the row has had no event
 * for a second, this appends the folded row. That changes nothing for us, so it needs no record and may be repeated.
 */
export class Restater {
  readonly #tab: SendingTab
  readonly #debts: RestatementDebts
  readonly #idle: Sleep
  #appends = 0

  constructor(tab: SendingTab, debts: RestatementDebts) {
    this.#tab = tab
    this.#debts = debts
    this.#idle = new Sleep(tab.remote.host)
  }

  wake(): void {
    this.#idle.wake()
  }

  async run(signal: AbortSignal): Promise<void> {
    const tab = this.#tab
    const quiet = new Sleep(tab.remote.host)
    let failures = 0
    while (!signal.aborted) {
      const owed = this.#debts.owed()
      const before = new Set(owed.map(({ seq }) => seq))
      if (!before.size) {
        failures = 0
        await this.#idle.take(signal)
        continue
      }
      // Nobody sees a row that needs a repair, so that does not wait.
      const quietMs = owed.some(({ event }) => event.headers.edits?.length) ? 0 : QUIET_MS
      await quiet.take(
        signal,
        failures ? QUIET_MS + backoff(tab.remote.host, failures, { maxDelay: 60_000 }) : quietMs,
      )
      if (failures || !tab.isLive) await tab.catchUp('check', signal).catch(ignore)
      const due = this.#debts.owed().filter(({ seq }) => before.has(seq))
      if (signal.aborted || !due.length) continue
      const landed = await this.#append(due, signal).catch(() => false)
      // Its echo settles the debt. One that is still owed after that counts as a failure, so that nothing loops.
      if (landed) await tab.catchUp('check', signal).catch(ignore)
      failures = this.#debts.owed().some(({ seq }) => seq === due[0]?.seq) ? failures + 1 : 0
    }
  }

  async #append(due: Restatement[], signal: AbortSignal): Promise<boolean> {
    const { id, remote, store } = this.#tab
    const txid = txidPrefix(store?.id ?? id) + remote.host.id()
    const texts: string[] = []
    let length = 0
    for (const { event } of due) {
      const text = JSON.stringify({ ...event, headers: { ...event.headers, txid } })
      if ((length += text.length) > MAX_LENGTH && texts.length) break
      texts.push(text)
    }
    this.#debts.noteSent(txid, due)
    // Each goes in an epoch of its own, which shuts out an earlier one that is still on its way.
    const slot = { id, epoch: this.#appends++, seq: 0 }
    const attempt = new Attempt(remote.host, signal)
    const { kind } = await attempt.finish(() => append(remote, attempt, slot, `[${texts.join()}]`))
    return kind === 'accepted'
  }
}
