import { emptyDelta, ORIGIN } from '../protocol/delta'
import { START } from '../protocol/events'
import { Fold } from '../protocol/fold'
import { isBefore } from '../protocol/offsets'
import { createQueue } from '../support/async'
import type { StreamDBError } from '../support/errors'
import { fingerprint } from '../support/fingerprint'
import { pacer } from '../support/waits'
import { badResponse } from '../transport/response'
import type { Checkpoints } from './checkpoints'
import { readCommit } from './commit-events'
import { OrderCheck } from './order-check'
import { emptyReading, overlapOf } from './reading'
import type { Reading } from './reading'
import { missingStream } from './rejection'
import type { Setup } from './setup'
import type { Upstream } from './upstream'

/** The answers to an offset of another stream. The Caddy server gives 500 for one that falls inside a record. */
const OFFSET_REFUSALS = [400, 410, 416, 500]
const REFUSALS_BEFORE_REREAD = 2

/** The handler's own copy of one stream. */
export class ServerReplica {
  readonly order: OrderCheck
  /** The txids that someone is waiting for, and whether each has been read. */
  readonly awaited = new Map<string, boolean>()
  readonly #setup: Setup
  readonly #upstream: Upstream
  readonly #checkpoints: Checkpoints | undefined
  readonly #inTurn = createQueue()
  #reading = emptyReading()
  #refusals = 0

  constructor(setup: Setup, upstream: Upstream, checkpoints: Checkpoints | undefined) {
    this.#setup = setup
    this.#upstream = upstream
    this.order = new OrderCheck(setup.host, upstream)
    this.#checkpoints = checkpoints
    void this.#inTurn(async () => (this.#reading = (await checkpoints?.load()) ?? this.#reading))
  }

  /** Catches up, and keeps the reading still while `work` uses it. */
  atTail<T>(work: (reading: Reading) => T | Promise<T>): Promise<T> {
    return this.#inTurn(async () => {
      const reading = await this.#catchUp()
      this.#checkpoints?.saveIfDue(reading)
      return work(reading)
    })
  }

  /** Saves what the last checkpoint lacks. */
  close(): Promise<void> {
    return this.#inTurn(() => this.#checkpoints?.saveLast(this.#reading))
  }

  /** Reads to the end of the stream. If that is no longer the stream that was read before, it starts again. */
  async #catchUp(): Promise<Reading> {
    try {
      if (await this.#readOn(this.#reading)) return this.#reading
    } catch (thrown) {
      const { status = 0 } = thrown as StreamDBError
      if (status === 404) await this.#create()
      else if (!this.#isOffsetLost(status)) throw thrown
    }
    // The old reading stays until there is a whole new one, in case the failure passes.
    const fresh = emptyReading()
    if (!(await this.#readOn(fresh))) throw badResponse('has an offset that goes back')
    return (this.#reading = fresh)
  }

  async #create(): Promise<void> {
    this.#reading = emptyReading()
    if (!this.#setup.create) throw missingStream()
    await this.#upstream.create()
  }

  #isOffsetLost(status: number): boolean {
    const isRefusal = this.#reading.offset !== START && OFFSET_REFUSALS.includes(status)
    return isRefusal && ++this.#refusals >= REFUSALS_BEFORE_REREAD
  }

  /** Returns false if what it reads does not follow from `reading`. */
  async #readOn(reading: Reading): Promise<boolean> {
    const { overlap } = reading
    const isHistory = reading.offset === START
    let offset = overlap?.from ?? reading.offset
    let repeats = overlap?.length ?? 0
    for (;;) {
      const { messages, offset: next, upToDate, streamClosed } = await this.#upstream.read(offset)
      const isLast = upToDate || streamClosed
      this.#refusals = 0
      if (!messages.length && offset !== START && isBefore(next, offset)) return false
      if (messages.length && next === offset)
        throw badResponse('has messages, but its offset did not advance')
      offset = next
      if (messages.length < repeats) {
        if (isLast) return false
        repeats -= messages.length
        continue
      }
      if (repeats && fingerprint(messages[repeats - 1]) !== overlap?.last) return false
      const news = repeats ? messages.slice(repeats) : messages
      repeats = 0
      if (!isHistory && skipsCommit(reading, news)) return false
      await this.#fold(reading, news, next, isHistory)
      if (isLast) return true
    }
  }

  async #fold(reading: Reading, messages: unknown[], offset: string, isHistory: boolean): Promise<void> {
    const { host, models, report } = this.#setup
    const delta = { ...emptyDelta(ORIGIN, true), tables: reading.tables }
    const fold = new Fold(delta, {
      base: () => undefined,
      merges: (type) => !!models.get(type)?.merge,
      knows: (type) => models.has(type),
      onChange: ({ type, key }) => reading.indexes.changed(type, key),
      report,
    })
    const pace = pacer(host)
    let isOutOfOrder = false
    for (const [index, message] of messages.entries()) {
      const commit = readCommit(message)
      if (commit) {
        isOutOfOrder ||= commit.count <= reading.count
        reading.count = Math.max(reading.count, commit.count)
        for (const push of commit.pushes) reading.ledger.add(push)
      } else fold.add(message, reading.position + index)
      if (index % 512 === 511) await pace()
    }
    if (messages.length) reading.overlap = overlapOf(reading.offset, messages)
    reading.position += messages.length
    reading.offset = offset
    for (const txid of delta.txids) if (this.awaited.has(txid)) this.awaited.set(txid, true)
    if (isOutOfOrder) report(this.order.error())
    // An old fault may have been mended since.
    if (isOutOfOrder && !isHistory) this.order.fail()
  }
}

function skipsCommit({ count }: Reading, messages: unknown[]): boolean {
  return (readCommit(messages.find(readCommit))?.count ?? 0) > count + 1
}
