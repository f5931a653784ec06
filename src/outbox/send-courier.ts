import { readTxid } from '../protocol/events'
import type { ChangeEvent } from '../protocol/events'
import { isObject } from '../protocol/json'
import { Attempt } from '../support/attempt'
import { StreamDBError, WriteRefusedError } from '../support/errors'
import { noteFailedTry, prepare } from './sender'
import type { Courier, SenderParts } from './sender'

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

/** Delivers writes one by one through the app's own API. */
export function sendCourier(parts: SenderParts, send: Send): Courier {
  const { remote, outbox, publish, save } = parts

  function accept(id: string, result: unknown): void {
    // A `send` that returns what `fetch` gave it.
    if (isObject(result) && result.ok === false)
      throw new Error(`its response has status ${String(result.status)}`)
    const { txid, confirmBy } = isObject(result) ? result : ({} as SendResult)
    if (confirmBy === 'reply') return outbox.retire(id)
    const byKey = confirmBy === 'key'
    outbox.update(id, { state: 'sent', error: undefined, txid: readTxid(txid), byKey })
    outbox.retireIfEchoed(id)
  }

  return async (signal) => {
    const write = outbox.queued().next().value
    if (!write || !prepare(parts, write)) return undefined
    const { id, name, args } = write
    const baseline = write.baseline ?? outbox.baselineOf(write)
    outbox.update(id, { attempts: write.attempts + 1, tried: true, baseline })
    publish()
    await save()

    const events = !signal.aborted && outbox.get(id)?.state === 'queued' && prepare(parts, write)
    if (!events) return undefined
    const attempt = new Attempt(remote.host, signal).allow(remote.timeouts.sendMs)
    try {
      // A copy, so that `send` cannot change the rows on screen.
      const outgoing = structuredClone({ id, name, args, events })
      accept(id, await attempt.finish(() => send(outgoing, { signal: attempt.signal })))
    } catch (thrown) {
      if (signal.aborted) throw thrown
      if (thrown instanceof WriteRefusedError) {
        thrown.message = remote.endpoint.redact(thrown.message)
        thrown.cause &&= remote.endpoint.wrap('send-failed', '', thrown.cause).cause
        if (outbox.get(id)) outbox.setAside(id, 'failed', thrown)
        return undefined
      }
      const error =
        thrown instanceof StreamDBError ? thrown : remote.endpoint.wrap('send-failed', 'send threw', thrown)
      noteFailedTry(parts, [id], error)
      throw error
    }
    return undefined
  }
}
