// A store is named without its URL's query, which may hold a token. Where the query picks the stream, two streams then share
// a store, and the rows and unsent writes of one must not go to the other. Neither sign is enough alone: a query changes
// with each token, and a stream that was made again or moved is still the one that its writes were meant for.
//
// The rows say which request has read them. A tab with another request reads for itself until it has checked the stream,
// and holds a lock meanwhile (db/tab-group.ts), for which its writes wait here. If it finds another stream, it replaces
// the rows. Open tabs of other requests then let go of the store (storage/exchanger.ts), and their writes fail here.
//
// A stream of a handler's log never moves, so there its name decides, also where a cookie picks it.
import { replaced } from '../protocol/delta'
import type { Mark } from '../protocol/delta'
import { ignore } from '../support/async'
import { Attempt } from '../support/attempt'
import { StreamDBError } from '../support/errors'
import { areOtherStreams } from '../transport/push-format'
import type { OutboxEntry } from './entries'
import type { SendingTab } from './sending-tab'

/** Returns the mark with what is known of which stream it is on. */
export function noteStream(
  { remote: { endpoint }, local }: SendingTab,
  mark: Mark,
  isChecking: boolean,
): Mark {
  const before = local.replica.mark
  const { stream, request, pickedAt } = before
  if (!mark.complete || mark.gone) return { ...mark, stream, request, pickedAt }
  const isOther = stream && endpoint.stream ? stream !== endpoint.stream : replaced(mark, before)
  return {
    ...mark,
    stream: endpoint.stream,
    request: endpoint.requestHash,
    pickedAt: isOther && isChecking ? mark.lineage : pickedAt,
  }
}

/** Keeps from the sender the writes that were made for another stream. */
export class OtherStreams {
  readonly #tab: SendingTab
  /** The writers that are known not to be checking their stream any more. */
  readonly #checked = new Set<string>()
  #storedPick: number | undefined

  constructor(tab: SendingTab) {
    this.#tab = tab
  }

  /** Gives nothing if the entry may go now. Otherwise it gives a wait, after which the queue may have changed. */
  screen(entry: OutboxEntry, signal: AbortSignal): Promise<void> | undefined {
    const { pickedAt } = this.#tab.local.replica.mark
    if (pickedAt !== this.#storedPick || this.#isStray(entry)) return this.#failStrays(pickedAt)
    const needsCheck = this.#isOthers(entry) && !this.#checked.has(entry.writer)
    return needsCheck ? this.#awaitCheck(entry, signal) : undefined
  }

  #isOthers({ request }: OutboxEntry): boolean {
    return !!request && request !== this.#tab.remote.endpoint.requestHash
  }

  #isStray(entry: OutboxEntry): boolean {
    const { local, store } = this.#tab
    const { stream, pickedAt = 0 } = local.replica.mark
    // A write that is made before the store has been read has no lineage, but lineages follow the clock.
    const isEarlier = Math.max(entry.madeAt.lineage, (entry.openedAt ?? 0) * 1000) < pickedAt
    const isTaken = store?.health.failure?.code === 'storage-taken'
    // A new token and a stream that was made again look the same, so the app's retry overrules this.
    const seemsStray = this.#isOthers(entry) && (isEarlier || isTaken) && !entry.delivery.round
    return seemsStray || areOtherStreams(entry.stream, stream)
  }

  /** The new rows are stored first, so that tabs of the earlier stream let go of the store, and hear of nothing after. */
  async #failStrays(pickedAt: number | undefined): Promise<void> {
    const { local, store } = this.#tab
    await store?.flush()
    this.#storedPick = pickedAt
    for (const entry of [...local.outbox.queued()]) if (this.#isStray(entry)) this.#fail(entry)
  }

  /** A tab that cannot reach its stream must not hold up the others' writes for long, so then its entry fails. */
  async #awaitCheck(entry: OutboxEntry, signal: AbortSignal): Promise<void> {
    const { remote, store } = this.#tab
    const attempt = new Attempt(remote.host, signal).allow(remote.timeouts.confirmMs)
    const name = store?.lockName(entry.request)
    if (name) await remote.host.locks?.request(name, { signal: attempt.signal }, async () => {}).catch(ignore)
    const hasEnded = !attempt.signal.aborted
    attempt.end()
    if (!hasEnded) return signal.aborted ? undefined : this.#fail(entry)
    await store?.sync()
    this.#checked.add(entry.writer)
  }

  #fail({ calls }: OutboxEntry): void {
    const message =
      'This write was made for another stream. Put the value that picks the stream in the name of the storage.'
    this.#tab.local.outbox.fail(calls, new StreamDBError('conflict', message))
  }
}
