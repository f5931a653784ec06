import { tableOf } from '../protocol/delta'
import type { Delta } from '../protocol/delta'
import { divergenceKey } from '../protocol/divergence'
import type { Divergence, Restatement } from '../protocol/divergence'
import type { Fields } from '../protocol/json'
import { DIVERGED } from '../protocol/reserved-types'
import { ignore } from '../support/async'
import { Attempt } from '../support/attempt'
import { backoff, Sleep } from '../support/waits'
import { append } from '../transport/append'
import type { SendingTab } from './sending-tab'

const QUIET_MS = 1000
const MAX_LENGTH = 256 * 1024

/** A restatement's txid names the store that sent it, which then owes another if this one was overtaken. */
const txidPrefix = (sender: string): string => `restated:${sender}:`

/**
 * Tells readers that know only the State Protocol what a row came to after a race. The fold lists the rows on which
 * they differ from us, each with the txid of its last event. Where that is one of ours, and the row has had no event
 * for a second, this appends the folded row. That changes nothing for us, so it needs no record and may be repeated.
 */
export class Restater {
  readonly #tab: SendingTab
  readonly #idle: Sleep
  #appends = 0
  /** The rows of each restatement whose echo has not been read, by its txid. It may yet be overtaken. */
  readonly #unread = new Map<string, Restatement[]>()

  constructor(tab: SendingTab) {
    this.#tab = tab
    this.#idle = new Sleep(tab.remote.host)
  }

  wake(): void {
    this.#idle.wake()
  }

  /**
   * Call with a delta that has skipped history, before it is applied. A snapshot does not say where plain readers
   * differ, so the rows that this device owed, or may have edited unseen, count as diverged.
   */
  keepDebts({ tables, stored, mark }: Delta): void {
    const { outbox, view } = this.#tab.local
    const edited = [...outbox.underway].flatMap(([txid, { changes }]) => {
      // A mutator's changes are those of its first run, and a later one may have edited other rows.
      const events = view.pending.eventsOf(txid, { edits: false }) ?? []
      const rows = [...changes, ...events.map((event) => ({ ...event, ...event.headers }))]
      const updates = rows.filter(({ operation }) => operation === 'update')
      return updates.map(({ type, key, value }) => ({ type, key, txid, event: { value } }))
    })
    const owed = this.#owed()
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

  async run(signal: AbortSignal): Promise<void> {
    const tab = this.#tab
    const quiet = new Sleep(tab.remote.host)
    let failures = 0
    while (!signal.aborted) {
      const owed = this.#owed()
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
      const due = this.#owed().filter(({ seq }) => before.has(seq))
      if (signal.aborted || !due.length) continue
      const landed = await this.#append(due, signal).catch(() => false)
      // Its echo settles the debt. One that is still owed after that counts as a failure, so that nothing loops.
      if (landed) await tab.catchUp('check', signal).catch(ignore)
      failures = this.#owed().some(({ seq }) => seq === due[0]?.seq) ? failures + 1 : 0
    }
  }

  #owed(): Restatement[] {
    const { id, local, store } = this.#tab
    for (const txid of this.#unread.keys()) if (local.replica.txids.has(txid)) this.#unread.delete(txid)
    const prefixes = [store?.id ?? id, id].map(txidPrefix)
    const isOwn = (txid = ''): boolean =>
      local.outbox.hasEndedOrBeenGivenUp(txid) || prefixes.some((prefix) => txid.startsWith(prefix))
    return local.view.restatements().filter(({ txid }) => isOwn(txid))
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
    this.#unread.set(txid, due)
    // Each goes in an epoch of its own, which shuts out an earlier one that is still on its way.
    const slot = { id, epoch: this.#appends++, seq: 0 }
    const attempt = new Attempt(remote.host, signal)
    const { kind } = await attempt.finish(() => append(remote, attempt, slot, `[${texts.join()}]`))
    return kind === 'accepted'
  }
}
