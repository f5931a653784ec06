// Only an app with `send` imports this module.
import { digestsOf } from '../../protocol/digests'
import { readTxid } from '../../protocol/events'
import type { ChangeEvent } from '../../protocol/events'
import { isObject } from '../../protocol/json'
import type { Attempt } from '../../support/attempt'
import { isRefusal, StreamDBError } from '../../support/errors'
import type { Waiters } from '../../support/waiters'
import type { AppendResult } from '../../transport/append'
import type { SyncRequests } from '../../transport/sync-requests'
import type { Answer } from '../delivery'
import { EarlyEchoes } from '../early-echoes'
import type { OutboxEntry } from '../entries'
import type { SendingTab } from '../sending-tab'
import { ApiRaces } from './api-races'
import { fixCalls } from './fixed-calls'
import type { DeliveryMethod, Parcel, Readiness } from './method'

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

/**
 * The API decides whether a write may land, and under which key, so its events require nothing: readers must not find void
 * what it has accepted. And it may change what they carry.
 */
function forApi({ headers: { requires: _, ...headers }, ...event }: ChangeEvent): ChangeEvent {
  const digests = headers.edits?.length && isObject(event.value) && digestsOf(event.value)
  return { ...event, headers: { ...headers, ...(digests && { digests }) } }
}

/** Hands writes to the app's `send`, one by one. Its server appends no receipts, so its answer says how to confirm. */
export class AppSend implements DeliveryMethod<OutgoingWrite> {
  readonly capacity = 1
  readonly runsMutators = true
  readonly knowsRepeatsBy = 'id'
  readonly echoes: EarlyEchoes
  readonly races: ApiRaces
  readonly #tab: SendingTab
  readonly #send: Send

  constructor(
    tab: SendingTab,
    send: Send,
    { txids, requests }: { txids: Waiters<string>; requests: SyncRequests },
  ) {
    this.#tab = tab
    this.#send = send
    this.races = new ApiRaces(tab)
    this.echoes = new EarlyEchoes(tab, () => txids.size > 0 || requests.has('sync'))
  }

  prepare(entry: OutboxEntry): Readiness {
    return fixCalls(this.#tab, entry)
  }

  encode(entry: OutboxEntry): OutgoingWrite[] | undefined {
    const { id, name, args, mutator } = entry
    const events = this.#tab.eventsOf(entry)?.map(forApi) ?? (mutator ? [] : undefined)
    // An undo with nothing left to take back would get no echo, and a stream server refuses an empty append.
    const isIdleUndo = !mutator && !events?.length && (name === 'undo' || name === 'redo')
    return events && (isIdleUndo ? [] : [{ id, name, args, events }])
  }

  async deliver({ entries, items }: Parcel<OutgoingWrite>, attempt: Attempt): Promise<AppendResult> {
    const { endpoint, timeouts } = this.#tab.remote
    const { outbox } = this.#tab.local
    const [send, entry, write] = [this.#send, entries[0] as OutboxEntry, items[0] as OutgoingWrite]
    const { calls } = entry
    // A copy, so that `send` cannot change the rows on screen.
    const outgoing = structuredClone(write)
    let answer: Answer | undefined
    this.echoes.isSending = true
    try {
      const { signal } = attempt.allow(timeouts.sendMs)
      const result = await attempt.wait(Promise.resolve(send(outgoing, { signal })))
      const { ok, status, txid, confirmBy } = isObject(result) ? result : ({} as Record<string, unknown>)
      // A `send` that returns what `fetch` gave it.
      if (ok === false) throw new Error(`its response has status ${String(status)}`)
      answer = { byKey: confirmBy === 'key', ...(readTxid(txid) && { txid: readTxid(txid) }) }
      this.races.answered(entry, answer)
      if (confirmBy === 'reply') outbox.confirm(calls)
      else outbox.mark(calls, { answer })
    } catch (thrown) {
      if (!isRefusal(thrown))
        throw thrown instanceof StreamDBError ? thrown : endpoint.wrap('send-failed', 'send threw', thrown)
      thrown.message = endpoint.redact(thrown.message)
      thrown.cause &&= endpoint.wrap('send-failed', '', thrown.cause).cause
      outbox.fail(calls, thrown)
    } finally {
      this.echoes.isSending = false
    }
    this.echoes.answered(entry, write.events, answer)
    return { kind: 'accepted', offset: undefined, deduplicated: true }
  }
}
