import { tableOf } from '../protocol/delta'
import type { Delta } from '../protocol/delta'
import { divergenceKey } from '../protocol/divergence'
import type { Divergence } from '../protocol/divergence'
import type { Fields } from '../protocol/json'
import { DIVERGED } from '../protocol/reserved-types'
import { restate } from '../protocol/restatement'
import type { Restatement } from '../protocol/restatement'
import type { SendingTab } from './sending-tab'
import { eventsOf } from './write-events'

/** A restatement's txid names the store that sent it, which then owes another if this one was overtaken. */
export const txidPrefix = (sender: string): string => `restated:${sender}:`

/** The rows that this device must restate. restater.ts says why, and appends them. */
export class RestatementDebts {
  readonly #tab: SendingTab
  /** The rows of each restatement whose echo has not been read, by its txid. It may yet be overtaken. */
  readonly #unread = new Map<string, Restatement[]>()

  constructor(tab: SendingTab) {
    this.#tab = tab
  }

  owed(): Restatement[] {
    const { id, local, store } = this.#tab
    for (const txid of this.#unread.keys()) if (local.replica.txids.has(txid)) this.#unread.delete(txid)
    const prefixes = [store?.id ?? id, id].map(txidPrefix)
    const isOwn = (txid = ''): boolean =>
      local.outbox.hasEndedOrBeenGivenUp(txid) || prefixes.some((prefix) => txid.startsWith(prefix))
    return local.view
      .divergences()
      .filter(({ txid }) => isOwn(txid))
      .map((each) => restate(local.view.model(each.type), each, each.seq))
  }

  noteSent(txid: string, rows: Restatement[]): void {
    this.#unread.set(txid, rows)
  }

  /**
   * Call with a delta that has skipped history, before it is applied. A snapshot does not say where plain readers
   * differ, so the rows that this device owed, or may have edited unseen, count as diverged.
   */
  keep({ tables, stored, mark }: Delta): void {
    const { outbox, view } = this.#tab.local
    const edited = [...outbox.underway].flatMap(([txid, entry]) => {
      const { changes, delivery } = entry
      // A write that came to no event is confirmed without a request.
      if (!delivery.tried && !delivery.answer) return []
      // A mutator's changes are those of its first run, and a later one may have edited other rows.
      const events = eventsOf(view, entry, { edits: false }) ?? []
      const rows = [...changes, ...events.map((event) => ({ ...event, ...event.headers }))]
      const updates = rows.filter(({ operation }) => operation === 'update')
      return updates.map(({ type, key, value }) => ({ type, key, txid, event: { value } }))
    })
    const owed = this.owed()
    const restated = [...this.#unread].flatMap(([txid, rows]) => rows.map((row) => ({ ...row, txid })))
    this.#unread.clear()
    for (const { type, key, txid, event } of [...owed, ...restated, ...edited]) {
      const [id, entry] = [divergenceKey(type, key), tables.get(type)?.get(key)]
      if (tables.get(DIVERGED)?.get(id)?.value) continue
      // For a row that is only on disk, the last known one will do: if it is stale, its echo shows that.
      const folded = (stored && !entry ? (event.value as Fields | undefined) : entry?.value) ?? null
      // What plain readers hold is unknown, so an update of only some fields must not seem to mend it.
      const value: Divergence = { type, key, txid, folded, trail: [null] }
      tableOf(tables, DIVERGED).set(id, {
        key: id,
        seq: mark.position - 1,
        firstSeq: 0,
        value,
        row: undefined,
      })
    }
  }
}
