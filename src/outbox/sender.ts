import type { ChangeEvent } from '../protocol/events'
import type { PendingRows } from '../replica/pending'
import { ignore } from '../support/async'
import { StreamDBError, toPlain } from '../support/errors'
import type { Report } from '../support/errors'
import { backoff, Nap } from '../support/waits'
import type { BackoffPolicy } from '../support/waits'
import type { Remote } from '../transport/requests'
import { retryAfterOf } from '../transport/response'
import type { Outbox } from './outbox'
import { eventsOf } from './records'
import type { WriteRecord } from './records'

export interface SenderParts {
  remote: Remote
  outbox: Outbox
  pending: PendingRows
  backoff: BackoffPolicy | undefined
  report: Report
  /** Whether the stream is being followed right now. */
  isLive(): boolean
  /** Resolves after a read that began after the call. */
  catchUp(signal: AbortSignal): Promise<void>
  /** Shows the outbox's changes. */
  publish(): void
  /** Resolves once the outbox is stored, or known not to be. */
  save(): Promise<void>
  reauthorize(error: StreamDBError, signal: AbortSignal): Promise<void>
  onError(error: StreamDBError | undefined): void
}

/**
 * Makes one try at the oldest queued writes. `caughtUp` says that a catch-up has just ended; it returns
 * 'catch-up' to ask for one. It throws to ask for a backoff.
 */
export type Courier = (signal: AbortSignal, caughtUp: boolean) => Promise<'catch-up' | undefined>

/** The events of a write, on the newest rows. A write that has landed, or no longer applies, has none. */
export function prepare({ outbox, pending }: SenderParts, write: WriteRecord): ChangeEvent[] | undefined {
  if (outbox.retireIfEchoed(write.id)) return undefined
  const rows = pending.results(write.id)
  if (rows) return eventsOf(write, rows)
  const { collection, type, key } = pending.conflicts.get(write.id) ?? {}
  const doubt = write.tried ? ' An earlier try may have arrived.' : ''
  const message = `Row ${key} of ${collection} was deleted, or changed so that this write no longer fits.${doubt}`
  outbox.setAside(write.id, 'failed', new StreamDBError('conflict', message, { type, key }))
  return undefined
}

export function noteFailedTry({ outbox }: SenderParts, ids: string[], error: StreamDBError): void {
  for (const id of ids) if (outbox.get(id)?.state === 'queued') outbox.update(id, { error: toPlain(error) })
}

/** The send loop: one try at a time, in order, with a catch-up after every failure. */
export class Sender {
  readonly #parts: SenderParts
  readonly #idle: Nap
  readonly #backoff: Nap
  #stale = false

  constructor(parts: SenderParts) {
    this.#parts = parts
    this.#idle = new Nap(parts.remote.host)
    this.#backoff = new Nap(parts.remote.host)
  }

  outboxChanged(): void {
    this.#idle.wake()
  }

  hurry(): void {
    this.#backoff.wake()
  }

  /** Another tab has been sending, so the stream may hold more than this one has read. */
  distrust(): void {
    this.#stale = true
  }

  /** They have left the view, so they must not wait in silence behind a write that is stuck. */
  #failConflicts(): void {
    const { outbox, pending } = this.#parts
    for (const id of [...pending.conflicts.keys()]) {
      const write = outbox.get(id)
      if (write?.state === 'queued') prepare(this.#parts, write)
    }
  }

  async run(courier: Courier, signal: AbortSignal): Promise<void> {
    const { remote, outbox, report, isLive, catchUp, publish, onError } = this.#parts
    let failures = 0
    // The reader starts with a catch-up of its own.
    this.#stale = false
    while (!signal.aborted) {
      if (outbox.queued().next().done) {
        failures = 0
        onError(undefined)
        await this.#idle.take(signal)
        continue
      }
      const caughtUp = this.#stale || !isLive()
      this.#stale = false
      if (caughtUp) await catchUp(signal).catch(ignore)
      if (signal.aborted || this.#stale) continue
      this.#failConflicts()
      try {
        if (await courier(signal, caughtUp)) this.#stale = true
        else {
          failures = 0
          onError(undefined)
        }
        publish()
      } catch (thrown) {
        publish()
        if (signal.aborted) return
        const error = remote.endpoint.explain(thrown)
        this.#stale = true
        onError(error)
        report(error)
        const wait = backoff(remote.host, ++failures, this.#parts.backoff)
        await this.#backoff.take(signal, Math.max(wait, retryAfterOf(error)))
      }
    }
  }
}
