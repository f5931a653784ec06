import { pointOf } from '../protocol/delta'
import { isBefore } from '../protocol/offsets'
import { assert } from '../support/assert'
import { abortable } from '../support/async'
import { Attempt } from '../support/attempt'
import { StreamDBError, toPlain } from '../support/errors'
import type { AppendResult, Slot } from '../transport/append'
import { doubtsOf } from './delivery'
import type { DeliveryEvent, Doubt } from './delivery'
import { doubtAt, hides } from './echoes'
import { isPast, slotName } from './producer'
import type { Producer } from './producer'
import { sinceMade } from './records'
import type { WriteRecord } from './records'
import { mayGo, recordTries } from './sender'
import type { DeliveryMethod, SendingTab } from './sender'
import type { Answer, Target } from './targets'

const MAX_WRITES = 1000
/** Under the 1 MB that common proxies allow by default. */
const MAX_BYTES = 512 * 1024
/** An append larger than this is halved if its tries keep getting no answer: the link may be too slow for it. */
const SMALL_APPEND = 32 * 1024
const SILENCES_BEFORE_HALVING = 3
const EPOCHS_BEFORE_BACKOFF = 3

interface Batch {
  producer: Producer
  ids: string[]
  items: unknown[]
  bytes: number
}

interface Try extends Doubt {
  /** An earlier try under this slot is on record, which would explain its being used. */
  wasTried: boolean
}

/**
 * Appends writes, each once. A try is recorded in the store before it is made, so that any tab knows the write to be
 * in doubt, and it goes under the slot of the write's producer, so that the server takes at most one copy. Only a 200
 * accepts a write. Any other word on the slot leads to a catch-up, which shows what the server has.
 */
export class Appender implements DeliveryMethod {
  inFlight: ReadonlySet<string> = new Set()
  readonly #tab: SendingTab
  readonly #target: Target
  #limit = MAX_WRITES
  /** The writes that have had one 403. */
  #forbidden = new Set<string>()
  /** Tries in a row with no answer, and answers in a row that asked for a new epoch. */
  #silences = 0
  #newEpochs = 0

  constructor(tab: SendingTab, target: Target) {
    this.#tab = tab
    this.#target = target
  }

  /**
   * A try that the store has not recorded could land twice where the server forgets its producers, so stored writes
   * wait. They do not if that would hold up a write which exists nowhere else, or if the store may never recover.
   */
  get waitsForStore(): boolean {
    const { store, local } = this.#tab
    if (!store?.health.isWorthWaiting) return false
    const unsent = [...local.outbox.unsent()]
    const stored = unsent.filter(({ id }) => local.outbox.stored.has(id))
    // After skipped history, only the store can say whether another tab has sent them.
    return (
      stored.length === unsent.length || stored.some((write) => hides(local.replica.mark, sinceMade(write)))
    )
  }

  canAsk(write: WriteRecord, { slot }: Doubt): boolean {
    return this.#target.isHandler && slot === slotName(this.#tab.local.outbox.producerOf(write))
  }

  leavesToServer(write: WriteRecord): boolean {
    return this.#target.isHandler && !!write.mutator
  }

  async send(first: WriteRecord, signal: AbortSignal): Promise<void> {
    const { id: tab, local, store } = this.#tab
    const { outbox, replica } = local
    const { producer, ids, items, bytes } = this.#pack(first, outbox.unsent(), MAX_BYTES)
    assert(ids.length, 'the oldest unsent write can be sent')
    if (!items.length) return ids.forEach((id) => outbox.confirm(id))
    const doubt = { ...doubtAt(replica.mark), slot: slotName(producer) }
    const withdraw = (): void => this.#apply(ids, { type: 'withdraw', tab })
    // The app's retry of an unconfirmed write forgets the earlier tries, but not that there were some.
    const wasTried = outbox.triedUnder(producer).length > 0 || first.delivery.round > 0
    this.#apply(ids, { type: 'try', tab, doubt })
    outbox.advance(producer)
    this.inFlight = new Set(ids)
    const slots = this.#slotsInDoubt(ids)
    try {
      await recordTries(this.#tab, signal)
      // Meanwhile the rows may have moved, and the store may have told of other tabs' work.
      const batch = { ...this.#pack(first, firstOf(outbox.unsent(), ids.length)), bytes }
      const isIntact =
        batch.ids.join() === ids.join() &&
        slotName(batch.producer) === doubt.slot &&
        [...this.#slotsInDoubt(ids)].every((slot) => slots.has(slot))
      if (!mayGo(this.#tab, signal) || !isIntact || this.waitsForStore) return withdraw()
      store?.noteTries()
      const answer = await this.#post(batch, signal)
      if (answer.kind === 'duplicate') this.#doubtWithoutSlot(ids, doubt)
      else if (answer.kind !== 'accepted') withdraw()
      await this.#settle(batch, answer, { ...doubt, wasTried }, signal)
    } finally {
      this.inFlight = new Set()
    }
  }

  /** Only a catch-up can show what became of a try under another slot than this tab's. */
  #slotsInDoubt(ids: string[]): Set<string> {
    const writes = ids.flatMap((id) => this.#tab.local.outbox.get(id) ?? [])
    return new Set(writes.flatMap(({ delivery }) => doubtsOf(delivery).flatMap(({ slot }) => slot ?? [])))
  }

  /** The writes that can share an append with `first`. A retry carries none that its earlier try did not. */
  #pack(first: WriteRecord, candidates: Iterable<WriteRecord>, maxBytes?: number): Batch {
    const { outbox, view, replica } = this.#tab.local
    const batch: Batch = { producer: outbox.producerOf(first), ids: [], items: [], bytes: 0 }
    const encoder = new TextEncoder()
    let inDoubt: boolean | undefined
    for (const write of candidates) {
      const doubts = doubtsOf(write.delivery)
      const isReady = write.delivery.stage.name === 'queued' && !view.pending.isWaiting(write.id)
      const isAlike =
        write.producer === first.producer && doubts.length > 0 === (inDoubt ??= doubts.length > 0)
      const isHidden = doubts.some((doubt) => hides(replica.mark, doubt) && !this.canAsk(write, doubt))
      const items = isReady && isAlike && !isHidden && this.#target.itemsOf(write)
      if (!items) break
      if (maxBytes) {
        const bytes = batch.bytes + encoder.encode(JSON.stringify(items)).length
        if (batch.ids.length && bytes > maxBytes) break
        batch.bytes = bytes
      }
      for (const item of items) batch.items.push(item)
      if (batch.ids.push(write.id) >= this.#limit) break
    }
    return batch
  }

  async #post({ producer, ids, items, bytes }: Batch, signal: AbortSignal): Promise<Answer> {
    const { remote } = this.#tab
    try {
      const attempt = new Attempt(remote.host, signal)
      const answer = await attempt.finish(() => this.#target.post(attempt, producer, items))
      this.#silences = 0
      return answer
    } catch (thrown) {
      if (signal.aborted) throw thrown
      if (++this.#silences >= SILENCES_BEFORE_HALVING && bytes > SMALL_APPEND) this.#halve(ids)
      this.#apply(ids, { type: 'error', error: toPlain(remote.endpoint.explain(thrown)) })
      throw thrown
    }
  }

  async #settle(batch: Batch, answer: Answer, made: Try, signal: AbortSignal): Promise<void> {
    const { producer, ids } = batch
    const { id, epoch, seq } = producer
    switch (answer.kind) {
      case 'accepted':
        this.#accept(ids, answer, made)
        this.#limit = Math.min(MAX_WRITES, this.#limit * 2)
        this.#newEpochs = 0
        return this.#moveTo({ id, epoch, seq: seq + 1 })
      case 'duplicate':
        this.#accept(answer.applied ?? [], answer, made)
        return this.#passUsed(batch, Math.max(answer.lastSeq, seq), made, signal)
      case 'gap':
        return this.#beginEpoch({ id, epoch: epoch + 1, seq: 0 }, signal)
      case 'stale-epoch':
        return this.#beginEpoch({ id, epoch: Math.max(epoch + 1, answer.epoch), seq: 0 }, signal)
      default:
        return this.#rejected(ids, answer, signal)
    }
  }

  /** A proxy may have repeated a try that found its slot used. But that try must not later pass for what used it. */
  #doubtWithoutSlot(ids: string[], { after, lineage }: Doubt): void {
    if (this.#target.isHandler) return
    this.#apply(ids, { type: 'withdraw', tab: this.#tab.id })
    this.#apply(ids, { type: 'suspect', doubt: { after, lineage } })
  }

  #accept(ids: string[], answer: Answer & { kind: 'accepted' | 'duplicate' }, made: Try): void {
    const { outbox, replica } = this.#tab.local
    const { offset, refused = {} } = answer
    // An append moves the offset on, so one that has not moved says nothing. A handler's covers what it names.
    const isUsable = offset && (this.#target.isHandler || isBefore(made.after, offset))
    const at = isUsable ? pointOf({ ...replica.mark, offset }) : undefined
    for (const [id, error] of Object.entries(refused)) outbox.setAside(id, 'fail', error)
    for (const id of ids.filter((id) => !Object.hasOwn(refused, id))) {
      outbox.apply(id, { type: 'accept', acceptance: { appended: true, at } })
      outbox.confirmIfEchoed(id)
    }
  }

  #moveTo(slot: Slot): void {
    const { outbox, replica } = this.#tab.local
    outbox.advance({ ...slot, after: replica.mark.offset })
  }

  /**
   * Goes past the slots that the server calls used, once a catch-up has shown what they held. If no record and no echo
   * explains the last of them, another tab has sent without this one's knowledge. That append could hold any write that
   * the producer had by then, so the producer is marked. A tab that has skipped history gives those up.
   */
  async #passUsed(batch: Batch, lastSeq: number, made: Try, signal: AbortSignal): Promise<void> {
    const { local, store } = this.#tab
    const { outbox, replica } = local
    const { producer: from, ids } = batch
    const last = { id: from.id, epoch: from.epoch, seq: lastSeq }
    const suspectBefore = outbox.nextOrder(this.#tab.remote.host.now())
    local.publish()
    await this.#tab.catchUp('fresh', signal)
    await abortable(store?.sync(), signal)
    const isOwnSlot = lastSeq === from.seq
    const isSeen = isOwnSlot && (this.#target.isHandler || ids.some((id) => replica.txids.has(id)))
    const isRecorded = (isOwnSlot && made.wasTried) || outbox.triedUnder(last, this.#tab.id).length > 0
    // A store that cannot be read may hold the record of another try.
    const isExplained =
      !store ||
      isSeen ||
      (isRecorded && !store.health.failure) ||
      isPast(outbox.producers.get(from.id) ?? from, last)
    if (!isExplained) outbox.advance({ ...from, suspectBefore })
    this.#moveTo({ ...last, seq: lastSeq + 1 })
  }

  async #beginEpoch(slot: Slot, signal: AbortSignal): Promise<void> {
    await this.#tab.catchUp('fresh', signal)
    this.#moveTo(slot)
    if (++this.#newEpochs >= EPOCHS_BEFORE_BACKOFF) {
      throw new StreamDBError('server-error', 'The server keeps rejecting the producer’s sequence.')
    }
  }

  async #rejected(
    ids: string[],
    answer: Extract<AppendResult, { error: unknown }>,
    signal: AbortSignal,
  ): Promise<void> {
    const tab = this.#tab
    const { error } = answer
    const secondChance = error.status === 403 && !ids.every((id) => this.#forbidden.has(id))
    if (answer.kind === 'refused' && !secondChance) {
      // Halving finds the write at fault in a few tries.
      if (ids.length > 1 && !answer.closed) return this.#halve(ids)
      for (const id of ids) {
        this.#forbidden.delete(id)
        tab.local.outbox.setAside(id, 'fail', error)
      }
      return
    }
    if (secondChance) this.#forbidden = new Set(ids)
    else this.#apply(ids, { type: 'error', error: toPlain(error) })
    if (error.status === 401) tab.showError(error)
    if (secondChance || error.status === 401) await tab.reauthorize(error, signal)
    if (!secondChance) throw error
    await tab.catchUp('check', signal)
  }

  #apply(ids: string[], event: DeliveryEvent): void {
    for (const id of ids) this.#tab.local.outbox.apply(id, event)
  }

  #halve(ids: string[]): void {
    this.#limit = Math.ceil(ids.length / 2)
  }
}

function* firstOf<T>(items: Iterable<T>, count: number): Generator<T> {
  for (const item of items) {
    if (!count--) return
    yield item
  }
}
