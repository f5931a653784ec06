import { pointOf } from '../protocol/delta'
import { compareSlots } from '../protocol/receipts'
import type { Slot } from '../protocol/receipts'
import { abortable, ignore } from '../support/async'
import { Attempt } from '../support/attempt'
import { StreamDBError, toPlain } from '../support/errors'
import type { AppendResult } from '../transport/append'
import { explain } from '../transport/request'
import { awaitsEcho } from './echo-watch'
import { baselineOf } from './echoes'
import type { OutboxEntry } from './entries'
import { failUnexplained, isUntraceable } from './lost-history'
import type { DeliveryMethod, Parcel } from './methods/method'
import { producerOf } from './records'
import type { WriteRecord } from './records'
import type { SendingTab } from './sending-tab'
import { slotAfter } from './slots'
import { waitsForRecord } from './store-waits'

/** Under the 1 MB that common proxies allow by default. */
const MAX_BYTES = 512 * 1024
/** A request larger than this is halved if it keeps getting no answer: the link may be too slow for it. */
const SMALL_REQUEST = 32 * 1024
const SILENCES_BEFORE_HALVING = 3
const EPOCHS_BEFORE_BACKOFF = 3

const callsOf = ({ entries }: Parcel<unknown>): WriteRecord[] => entries.flatMap(({ calls }) => calls)

/** Takes the oldest queued writes to the server, one request at a time, and acts on what it says of their slot. */
export class Courier {
  readonly #tab: SendingTab
  readonly #method: DeliveryMethod
  #inFlight: ReadonlySet<string> = new Set()
  /** The most entries in the next request. */
  #limit: number
  /** The writes that have had one 403. */
  #forbidden = new Set<string>()
  /** Requests in a row with no answer, and answers in a row that asked for a new epoch. */
  #silences = 0
  #newEpochs = 0

  constructor(tab: SendingTab, method: DeliveryMethod) {
    this.#tab = tab
    this.#method = method
    this.#limit = method.capacity
  }

  get waitsForStore(): boolean {
    return this.#method.knowsRepeatsBy === 'slot' && waitsForRecord(this.#tab)
  }

  /** Whether an answer about this entry may still come. */
  carries({ id }: OutboxEntry): boolean {
    return this.#inFlight.has(id)
  }

  /** Makes one request for `first`, and for any entries that can go with it. Throws to ask for a backoff. */
  async send(first: OutboxEntry, signal: AbortSignal): Promise<void> {
    const { local, store } = this.#tab
    const planned = this.#pack(first, this.#limit, MAX_BYTES)
    // A write that comes to no event on these rows has nothing to send.
    if (!planned.items.length) return local.outbox.confirm(callsOf(planned))
    this.#inFlight = new Set(planned.entries.map(({ id }) => id))
    try {
      this.#markTried(planned)
      local.publish()
      await abortable(store?.sync(), signal).catch(ignore)
      // Meanwhile the rows may have moved, and the store may have told of other tabs' work.
      const parcel = { ...this.#pack(first, planned.entries.length), bytes: planned.bytes }
      if (signal.aborted || !parcel.items.length || !isSame(parcel, planned) || this.waitsForStore) return
      store?.noteTried()
      const result = await this.#deliver(parcel, signal)
      local.outbox.review(callsOf(parcel))
      await this.#settle(parcel, result, signal)
    } finally {
      this.#inFlight = new Set()
    }
  }

  /**
   * The entries at the head of the queue that can share a request with `first`. Tried ones go without untried ones, so
   * that whichever request takes the slot, all of its writes have their mark in the store.
   */
  #pack(first: OutboxEntry, limit: number, maxBytes?: number): Parcel<unknown> & { bytes: number } {
    const { outbox, view } = this.#tab.local
    const [producer, slot] = [producerOf(first), outbox.slots.next(first)]
    const parcel = { producer, slot, entries: [] as OutboxEntry[], items: [] as unknown[], bytes: 0 }
    for (const entry of outbox.queued()) {
      const head = parcel.entries[0] ?? entry
      const isReady = !entry.isHeld && !view.pending.isWaiting(entry.id) && !awaitsEcho(outbox, entry)
      const isAlike = producerOf(entry) === producer && !entry.delivery.tried === !head.delivery.tried
      const items =
        isReady && isAlike && !isUntraceable(this.#tab, this.#method, entry) && this.#method.encode(entry)
      if (!items) break
      if (maxBytes) {
        const bytes = parcel.bytes + new TextEncoder().encode(JSON.stringify(items)).length
        if (parcel.entries.length && bytes > maxBytes) break
        parcel.bytes = bytes
      }
      for (const item of items) parcel.items.push(item)
      if (parcel.entries.push(entry) >= limit) break
    }
    return parcel
  }

  #markTried({ entries, slot }: Parcel<unknown>): void {
    const { outbox, replica } = this.#tab.local
    for (const entry of entries) {
      const { attempts = 0, baseline } = entry.delivery
      outbox.mark(entry.calls, {
        attempts: attempts + 1,
        tried: { after: pointOf(replica.mark), slot },
        baseline: baseline ?? (this.#method.knowsRepeatsBy === 'id' ? baselineOf(entry, replica) : undefined),
      })
    }
  }

  async #deliver(parcel: Parcel<unknown> & { bytes: number }, signal: AbortSignal): Promise<AppendResult> {
    const { host, endpoint } = this.#tab.remote
    const attempt = new Attempt(host, signal)
    try {
      const result = await this.#method.deliver(parcel, attempt)
      this.#silences = 0
      return result
    } catch (thrown) {
      if (signal.aborted) throw thrown
      if (++this.#silences >= SILENCES_BEFORE_HALVING && parcel.bytes > SMALL_REQUEST) this.#halve(parcel)
      this.#markDelayed(parcel, explain(endpoint, thrown))
      throw thrown
    } finally {
      attempt.end()
    }
  }

  async #settle(parcel: Parcel<unknown>, result: AppendResult, signal: AbortSignal): Promise<void> {
    const { producer, slot } = parcel
    switch (result.kind) {
      case 'accepted':
        this.#limit = Math.min(this.#method.capacity, this.#limit * 2)
        this.#newEpochs = 0
        return this.#tab.local.outbox.slots.advance(producer, slotAfter(slot))
      case 'duplicate':
        return this.#passUsed(parcel, { ...slot, seq: Math.max(result.lastSeq, slot.seq) }, signal)
      case 'gap':
        return this.#beginEpoch(parcel, slot.epoch + 1, signal)
      case 'stale-epoch':
        return this.#beginEpoch(parcel, Math.max(slot.epoch + 1, result.epoch), signal)
      default:
        return this.#turnedDown(parcel, result, signal)
    }
  }

  /** Catches up with the stream and the store, and returns the producer's next slot by what they say. */
  async #learnSlot({ entries }: Parcel<unknown>, signal: AbortSignal): Promise<Slot> {
    const { local, store } = this.#tab
    local.publish()
    await this.#tab.catchUp('fresh', signal)
    await abortable(store?.sync(), signal)
    return local.outbox.slots.next(entries[0] as OutboxEntry)
  }

  /**
   * A 204 says that the slots up to `last` are taken, but not by what: another tab's request, or a proxy's copy of this
   * one. So the writes stay queued, and their receipts, which the catch-up reads, take out those that have landed.
   */
  async #passUsed(parcel: Parcel<unknown>, last: Slot, signal: AbortSignal): Promise<void> {
    if (compareSlots(await this.#learnSlot(parcel, signal), last) > 0) return
    // The store may know what the slot held. The next request finds the slot used again.
    if (this.waitsForStore) return
    failUnexplained(this.#tab, parcel.producer, last)
    this.#tab.local.outbox.slots.advance(parcel.producer, slotAfter(last))
  }

  /** The server has forgotten the producer, or knows a later epoch. Every tab that finds so comes to the same slot. */
  async #beginEpoch(parcel: Parcel<unknown>, epoch: number, signal: AbortSignal): Promise<void> {
    const hasMoved = compareSlots(await this.#learnSlot(parcel, signal), parcel.slot) > 0
    if (!hasMoved) this.#tab.local.outbox.slots.advance(parcel.producer, { epoch, seq: 0 })
    if (++this.#newEpochs >= EPOCHS_BEFORE_BACKOFF) {
      throw new StreamDBError('server-error', 'The server keeps rejecting the producer’s sequence.')
    }
  }

  async #turnedDown(
    parcel: Parcel<unknown>,
    result: Extract<AppendResult, { error: unknown }>,
    signal: AbortSignal,
  ): Promise<void> {
    const tab = this.#tab
    const { entries } = parcel
    const { error } = result
    // A 403 may mean no more than an old token.
    const hasSecondChance = error.status === 403 && !entries.every(({ id }) => this.#forbidden.has(id))
    if (result.kind === 'refused' && !hasSecondChance) {
      // Halving finds the write at fault in a few requests.
      if (entries.length > 1 && !result.closed) return this.#halve(parcel)
      // An entry with no events had nothing to refuse.
      for (const { id, calls } of entries.filter((entry) => this.#method.encode(entry)?.length !== 0)) {
        this.#forbidden.delete(id)
        tab.local.outbox.fail(calls, error)
      }
      return
    }
    if (hasSecondChance) this.#forbidden = new Set(entries.map(({ id }) => id))
    else this.#markDelayed(parcel, error)
    // A tab that has stopped leading has no loop that would clear the error.
    if (error.status === 401 && !signal.aborted) tab.showError(error)
    if (hasSecondChance || error.status === 401) await tab.reauthorize(error, signal)
    if (!hasSecondChance) throw error
  }

  #markDelayed({ entries }: Parcel<unknown>, error: StreamDBError): void {
    for (const { calls, delivery } of entries) {
      this.#tab.local.outbox.mark(calls, {
        delayed: { attempt: delivery.attempts ?? 0, error: toPlain(error) },
      })
    }
  }

  #halve({ entries }: Parcel<unknown>): void {
    this.#limit = Math.ceil(entries.length / 2)
  }
}

function isSame(a: Parcel<unknown>, b: Parcel<unknown>): boolean {
  const shapeOf = ({ entries }: Parcel<unknown>): string =>
    entries.map(({ calls }) => calls.map(({ id }) => id)).join(' ')
  return !compareSlots(a.slot, b.slot) && shapeOf(a) === shapeOf(b)
}
