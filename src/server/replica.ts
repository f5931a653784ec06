import { restatesEverything, START } from '../protocol/events'
import { isBefore } from '../protocol/offsets'
import { createQueue } from '../support/async'
import { StreamDBError } from '../support/errors'
import { fingerprint } from '../support/fingerprint'
import { badResponse } from '../transport/response'
import type { Checkpoints } from './checkpoints'
import { readCommit } from './commit-events'
import { foldReading } from './fold-reading'
import { OrderCheck } from './order-check'
import { emptyReading, overlapOf } from './reading'
import type { Reading } from './reading'
import { missingStream } from './rejection'
import type { Setup } from './setup'
import type { Upstream } from './upstream'

/** The answers to an offset of another stream. The Caddy server gives 500 for one that falls inside a record. */
const OFFSET_REFUSALS = [400, 410, 416, 500]
const REFUSALS_BEFORE_REREAD = 2
const REREAD_GAP_MS = 10_000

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
  #rereadAt = -Infinity

  constructor(setup: Setup, upstream: Upstream, checkpoints: Checkpoints | undefined) {
    this.#setup = setup
    this.#upstream = upstream
    this.order = new OrderCheck(setup.host, upstream)
    this.#checkpoints = checkpoints
    void this.#inTurn(async () => (this.#reading = (await checkpoints?.load()) ?? this.#reading))
  }

  /** Catches up, and keeps the reading still while `work` uses it. */
  atTail<T>(work: (reading: Reading) => T | Promise<T>, inDoubt = false): Promise<T> {
    return this.#inTurn(async () => {
      const reading = await this.#catchUp(inDoubt && this.#mayReread())
      this.#checkpoints?.saveIfDue(reading)
      return work(reading)
    })
  }

  /** Saves what the last checkpoint lacks. */
  close(): Promise<void> {
    return this.#inTurn(() => this.#checkpoints?.saveLast(this.#reading))
  }

  /** Reads to the end of the stream. If that is no longer the stream that was read before, it starts again. */
  async #catchUp(fromStart: boolean): Promise<Reading> {
    const old = this.#reading
    let hasExpired = false
    try {
      if (old.offset === START || fromStart) return await this.#readHistory()
      if (await this.#readOn(old)) return old
    } catch (thrown) {
      const { status = 0 } = thrown as StreamDBError
      if (status === 404) await this.#create()
      else if (!this.#isOffsetLost(status)) throw thrown
      hasExpired = status === 410
    }
    return this.#readHistory(hasExpired ? old.first : undefined)
  }

  /** Only a reading with no overlap can miss that its stream was replaced. Any client may ask, so they are paced. */
  #mayReread(): boolean {
    const now = this.#setup.host.elapsed()
    if (this.#reading.overlap || now < this.#rereadAt + REREAD_GAP_MS) return false
    this.#rereadAt = now
    return true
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

  /**
   * Reads from the start, folding as the messages arrive. The old reading stays until the new one is whole. Some servers
   * give only what has not expired. So unless it restates everything, it must begin with the message `first`, if that
   * is given, and else with the first commit.
   */
  async #readHistory(first?: string): Promise<Reading> {
    const reading = emptyReading()
    let [lacksCommits, restates] = [false, false]
    const take = async (messages: unknown[]): Promise<void> => {
      lacksCommits ||= !reading.since && skipsCommit(0, messages)
      restates ||= messages.some(restatesEverything)
      // An old fault of order may have been mended since, so it holds no write.
      await this.#fold(reading, messages)
    }
    for (let isLast = false; !isLast;) {
      const { offset: from, position } = reading
      const { messages, offset, upToDate, streamClosed } = await this.#upstream.read(from, take)
      if (from !== START && isBefore(offset, from)) throw badResponse('has an offset that goes back')
      const isWholePage = from !== START && reading.position === position
      await take(messages)
      if (reading.position > position) reading.overlap = isWholePage ? overlapOf(from, messages) : undefined
      reading.offset = offset
      reading.closed = streamClosed
      isLast = upToDate || streamClosed
      if (!isLast && offset === from) throw notAdvancing()
    }
    const isCut = first ? first !== reading.first : lacksCommits && (await this.#hasExpired(reading.since))
    if (isCut && !restates) throw this.#historyLost()
    this.#refusals = 0
    return (this.#reading = reading)
  }

  /** Commits are also missing where a late append, meant for a deleted stream, has landed in its successor. */
  async #hasExpired(offset = START): Promise<boolean> {
    try {
      await this.#upstream.read(offset, () => Promise.resolve())
      return false
    } catch (thrown) {
      const { status = 0 } = thrown as StreamDBError
      if (!OFFSET_REFUSALS.includes(status)) throw thrown
      return status === 410
    }
  }

  /** Returns false if what it reads does not follow from `reading`. */
  async #readOn(reading: Reading): Promise<boolean> {
    const { overlap } = reading
    let offset = overlap?.from ?? reading.offset
    let repeats = overlap?.length ?? 0
    for (;;) {
      const { messages, offset: next, upToDate, streamClosed } = await this.#upstream.read(offset)
      const isLast = upToDate || streamClosed
      this.#refusals = 0
      if (!messages.length && isBefore(next, offset)) return false
      // Some servers echo an offset that is past the end of a shorter stream.
      if (!messages.length && !overlap && (await this.#upstream.endsBefore(offset))) return false
      if (messages.length && next === offset) throw notAdvancing()
      offset = next
      if (messages.length < repeats) {
        if (isLast) return false
        repeats -= messages.length
        continue
      }
      if (repeats && fingerprint(messages[repeats - 1]) !== overlap?.last) return false
      const news = repeats ? messages.slice(repeats) : messages
      repeats = 0
      if (skipsCommit(reading.count, news)) return false
      if (!(await this.#fold(reading, news))) this.order.fail()
      if (news.length) reading.overlap = overlapOf(reading.offset, news)
      reading.offset = next
      reading.closed = streamClosed
      if (isLast) return true
    }
  }

  /** Returns whether the commits were in order. */
  async #fold(reading: Reading, messages: unknown[]): Promise<boolean> {
    const { txids, isOutOfOrder } = await foldReading(reading, messages, this.#setup)
    for (const txid of txids) if (this.awaited.has(txid)) this.awaited.set(txid, true)
    if (isOutOfOrder) this.#setup.report(this.order.error())
    return !isOutOfOrder
  }

  #historyLost(): StreamDBError {
    return new StreamDBError(
      'history-lost',
      `The stream server has dropped the start of ${this.#upstream.remote.endpoint.identity}, so its rows cannot be known. ` +
        'Writes stay queued on their devices. Restore the history, or append a reset and then every row.',
    )
  }
}

const notAdvancing = (): StreamDBError => badResponse('has messages, but its offset did not advance')

function skipsCommit(count: number, messages: unknown[]): boolean {
  return (readCommit(messages.find(readCommit))?.count ?? 0) > count + 1
}
