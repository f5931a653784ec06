import { readTxid } from '../protocol/events'
import type { ChangeEvent } from '../protocol/events'
import { isObject } from '../protocol/json'
import { Attempt } from '../support/attempt'
import { isRefusal, StreamDBError, toPlain } from '../support/errors'
import { baselineOf, doubtAt } from './echoes'
import type { WriteRecord } from './records'
import { mayGo, recordTries } from './sender'
import type { DeliveryMethod, SendingTab } from './sender'

/** What `send` is given. It is called at least once for each write, so the server must drop a repeated `id`. */
export interface OutgoingWrite {
  id: string
  name: string | undefined
  args: unknown
  /** The write as events on the newest rows. Each has `id` as its txid. */
  events: ChangeEvent[]
}

/** How a write that `send` delivered will be confirmed. With no result: by an event whose txid is its id. */
export interface SendResult {
  /** By an event with this txid. */
  txid?: string | number
  /** `'key'`: by an event on each of its keys. `'reply'`: it is done, and no event will come. */
  confirmBy?: 'key' | 'reply'
}

export type Send = (
  write: OutgoingWrite,
  context: { signal: AbortSignal },
) => SendResult | void | Promise<SendResult | void>

/** Delivers writes one by one through the app's `send`. Its server drops a repeated id, so a try needs no record. */
export class ApiCaller implements DeliveryMethod {
  readonly inFlight = new Set<string>()
  readonly #tab: SendingTab
  readonly #send: Send

  constructor(tab: SendingTab, send: Send) {
    this.#tab = tab
    this.#send = send
  }

  canAsk(): boolean {
    return false
  }

  /** The app's API is a server, and runs the mutator itself. */
  leavesToServer({ mutator }: WriteRecord): boolean {
    return !!mutator
  }

  async send(write: WriteRecord, signal: AbortSignal): Promise<void> {
    const { id: tab, local } = this.#tab
    const { outbox, replica, view } = local
    const { id } = write
    // Calls that were debounced into one may have cancelled out.
    if (!write.changes.length && write.name === undefined) return outbox.confirm(id)
    if (!write.delivery.baseline) outbox.apply(id, { type: 'baseline', baseline: baselineOf(write, replica) })
    outbox.apply(id, { type: 'try', tab, doubt: doubtAt(replica.mark) })
    this.inFlight.add(id)
    try {
      await recordTries(this.#tab, signal)
      const { name, args, delivery } = outbox.get(id) ?? {}
      const events = view.pending.eventsOf(id, { edits: false }) ?? (write.mutator && [])
      const isReady = delivery?.stage.name === 'queued' && !view.pending.isWaiting(id)
      if (!mayGo(this.#tab, signal) || !isReady || !events) outbox.apply(id, { type: 'withdraw', tab })
      // A copy, so that `send` cannot change the rows on screen.
      else await this.#call(structuredClone({ id, name, args, events }), tab, signal)
    } finally {
      this.inFlight.delete(id)
    }
  }

  async #call(outgoing: OutgoingWrite, tab: string, signal: AbortSignal): Promise<void> {
    const { host, endpoint, timeouts } = this.#tab.remote
    const { outbox } = this.#tab.local
    const { id } = outgoing
    const send = this.#send
    const attempt = new Attempt(host, signal).allow(timeouts.sendMs)
    try {
      const result = await attempt.finish(() => send(outgoing, { signal: attempt.signal }))
      const { ok, status, txid, confirmBy } = isObject(result) ? result : ({} as Record<string, unknown>)
      // A `send` that returns what `fetch` gave it.
      if (ok === false) throw new Error(`its response has status ${String(status)}`)
      if (confirmBy === 'reply') return outbox.confirm(id)
      outbox.apply(id, { type: 'accept', acceptance: { txid: readTxid(txid), byKey: confirmBy === 'key' } })
      outbox.confirmIfEchoed(id)
    } catch (thrown) {
      if (signal.aborted) throw thrown
      if (isRefusal(thrown)) {
        thrown.message = endpoint.redact(thrown.message)
        thrown.cause &&= endpoint.wrap('send-failed', '', thrown.cause).cause
        outbox.apply(id, { type: 'withdraw', tab })
        return outbox.setAside(id, 'fail', thrown)
      }
      const error =
        thrown instanceof StreamDBError ? thrown : endpoint.wrap('send-failed', 'send threw', thrown)
      outbox.apply(id, { type: 'error', error: toPlain(error) })
      throw error
    }
  }
}
