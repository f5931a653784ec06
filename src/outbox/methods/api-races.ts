import type { Delta, Race } from '../../protocol/delta'
import type { Answer } from '../delivery'
import type { OutboxEntry } from '../entries'
import type { SendingTab } from '../sending-tab'

/**
 * The fold notes what a write did to a row that a peer had just changed, since its undo needs that. It goes by the event's
 * txid, and an API may use one of its own. This gives such notes the id of their write, once the API's answer names it.
 */
export class ApiRaces {
  readonly #tab: SendingTab
  /** Since the last answer. The echo of the write that is with the API may be among them. */
  #unclaimed: Race[] = []

  constructor(tab: SendingTab) {
    this.#tab = tab
  }

  /** Call before the delta is applied. */
  claim({ races = [] }: Delta): void {
    if (!races.length) return
    const { outbox } = this.#tab.local
    const ids = new Map([...outbox.underway.values()].map(({ id, delivery }) => [delivery.answer?.txid, id]))
    for (const race of races) race.txid = ids.get(race.txid) ?? race.txid
    this.#unclaimed = outbox.awaitsReply ? this.#unclaimed.concat(races) : []
  }

  /** Call before the answer confirms the entry. */
  answered({ id }: OutboxEntry, { txid }: Answer): void {
    const races = this.#unclaimed.flatMap((race) => (race.txid === txid ? { ...race, txid: id } : []))
    this.#unclaimed = []
    this.#tab.local.view.pending.beforeEchoes({ txids: [], races })
  }
}
