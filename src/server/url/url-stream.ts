import { EMPTY_HEAD } from '../../log/types'
import type { Head } from '../../log/types'
import { restatesEverything, START } from '../../protocol/events'
import { isBefore, toOffset } from '../../protocol/offsets'
import { ignore, onAbort } from '../../support/async'
import { StreamDBError } from '../../support/errors'
import { fingerprint } from '../../support/fingerprint'
import { Sleep } from '../../support/waits'
import { badResponse } from '../../transport/response'
import { missingStream } from '../rejection'
import type { Setup } from '../setup'
import type { StreamState } from '../state'
import type { AppendOutcome, Commit, StreamLog, Wake } from '../stream-log'
import { Checkpoints } from './checkpoints'
import { commitEvent, encodeEvents, readCommit } from './commit-events'
import { HistoryFold } from './history-fold'
import type { Overlap } from './history-fold'
import { OrderCheck } from './order-check'
import { Upstream } from './upstream'

/** The answers to an offset of another stream. The Caddy server gives 500 for one that falls inside a record. */
const OFFSET_REFUSALS = [400, 410, 416, 500]
const REFUSALS_BEFORE_REREAD = 2
const REREAD_GAP_MS = 10_000
/** A longer overlap is read again only when there is news to vouch for. */
const LONGEST_ROUTINE_OVERLAP = 200
/** The least time between two polls that bring nothing. */
const POLL_GAP_MS = 1000

const overlapOf = (from: string, messages: readonly unknown[]): Overlap => ({
  from,
  length: messages.length,
  last: fingerprint(messages.at(-1)),
})

/**
 * One stream on a Durable Streams server. Instances exclude each other by giving each append the next count as its
 * `Stream-Seq`. A back end may append with none, so the state is only ever moved by reading the stream.
 *
 * The protocol gives a stream no identity: one that was made again, or restored, may answer an old offset with whatever
 * it has there. So each catch-up begins one read early, and must find the same last message as before.
 */
export class UrlStream implements StreamLog {
  readonly isExclusive = false
  readonly encode = encodeEvents
  readonly #setup: Setup
  readonly #signal: AbortSignal
  readonly #upstream: Upstream
  readonly #order: OrderCheck
  readonly #checkpoints: Checkpoints | undefined
  /** Absent until it has been read to the end, or has come from a checkpoint. */
  #fold: HistoryFold | undefined
  #hasOpened = false
  #refusals = 0
  #rereadAt = -Infinity
  /** The count of the last append, if it got no answer or met a conflict. */
  #unsettled: { count: number; isConflict: boolean } | undefined

  constructor(url: string, setup: Setup, signal: AbortSignal) {
    this.#setup = setup
    this.#signal = signal
    this.#upstream = new Upstream(url, setup, signal)
    this.#order = new OrderCheck(setup.host, this.#upstream)
    this.#checkpoints = setup.storage && new Checkpoints(url, setup, setup.storage)
  }

  get state(): StreamState | undefined {
    return this.#fold?.state
  }

  get isUnsettled(): boolean {
    return !!this.#fold && this.#unsettled?.count === this.#fold.progress.count + 1
  }

  async catchUp(inDoubt: boolean): Promise<StreamState> {
    if (!this.#hasOpened) this.#fold = await this.#checkpoints?.load()
    this.#hasOpened = true
    const fold = (this.#fold = await this.#readToEnd(inDoubt && this.#mayReread()))
    this.#checkpoints?.saveIfDue(fold)
    return fold.state
  }

  async append(_: StreamState, { writes, pushes }: Commit): Promise<AppendOutcome> {
    const { progress, head } = this.#fold as HistoryFold
    const { offset, since = offset } = progress
    const count = progress.count + 1
    if (this.isUnsettled && this.#unsettled?.isConflict) {
      this.#unsettled = undefined
      throw this.#stuck()
    }
    await this.#order.require(progress.count)
    const record = commitEvent({ count, since, pushes, tag: this.#setup.host.tag(), parent: head.tag })
    const wasUnsettled = this.isUnsettled
    this.#unsettled = { count, isConflict: false }
    const body = `[${[...writes.map(({ text }) => text), JSON.stringify(record)].join()}]`
    const outcome = await this.#upstream.append(count, body)
    if (outcome.kind === 'too-large' && !wasUnsettled) this.#unsettled = undefined
    // A catch-up that does not show this count is behind, whoever has taken it.
    else if (outcome.kind !== 'too-large') this.#unsettled = { count, isConflict: true }
    if (outcome.kind !== 'appended') return outcome
    // The least offset at that place. Its position and tag are known only once it has been read.
    return { kind: 'appended', offset: toOffset({ ...EMPTY_HEAD, upstream: outcome.offset }) }
  }

  async find(state: StreamState, named: number): Promise<Head | undefined> {
    return state === this.state ? this.#fold?.find(named) : undefined
  }

  async positionOfUpstream(state: StreamState, offset: string): Promise<number | undefined> {
    const progress = state === this.state ? this.#fold?.progress : undefined
    if (!progress || isBefore(progress.offset, offset)) return undefined
    let { position } = progress
    const count = async (messages: unknown[]): Promise<void> => void (position -= messages.length)
    try {
      for (let from = offset; from !== progress.offset;) {
        const page = await this.#upstream.read(from, count)
        await count(page.messages)
        // The stream has moved on meanwhile, so these messages cannot be counted back from the state.
        if (page.offset === from || isBefore(progress.offset, page.offset)) return undefined
        from = page.offset
      }
    } catch (thrown) {
      if (OFFSET_REFUSALS.includes((thrown as StreamDBError).status ?? 0)) return undefined
      throw thrown
    }
    return position >= 0 ? position : undefined
  }

  watch(wake: Wake): () => void {
    const controller = new AbortController()
    const unlink = onAbort(this.#signal, () => controller.abort())
    void this.#poll(wake, controller.signal).finally(unlink)
    return () => controller.abort()
  }

  async close(): Promise<void> {
    if (this.#fold) await this.#checkpoints?.saveLast(this.#fold)
  }

  /** A long-poll only says when to catch up, because its messages come with nothing to vouch for them. */
  async #poll(wake: Wake, signal: AbortSignal): Promise<void> {
    const { host } = this.#setup
    const reached = (): string => this.#fold?.progress.offset ?? START
    while (!signal.aborted) {
      const [from, began] = [reached(), host.elapsed()]
      const next = await this.#upstream.awaitNews(from, signal).catch(ignore)
      if (signal.aborted) return
      await wake(() => !!next && isBefore(from, next) && !isBefore(reached(), next))
      const rest = POLL_GAP_MS - (host.elapsed() - began)
      if (reached() === from && rest > 0) await new Sleep(host).take(signal, rest)
    }
  }

  /** If it is no longer the stream that was read before, it starts again. */
  async #readToEnd(fromStart: boolean): Promise<HistoryFold> {
    const old = this.#fold
    let hasExpired = false
    try {
      if (!old || fromStart) return await this.#readHistory()
      const outcome = await this.#readOn(old)
      if (outcome === 'follows') return old
      if (outcome !== 'differs') return await this.#readHistoryFor(old, outcome)
    } catch (thrown) {
      const { status = 0 } = thrown as StreamDBError
      if (status === 404) await this.#create()
      else if (!this.#isOffsetLost(status)) throw thrown
      hasExpired = status === 410
    }
    return this.#readHistory(hasExpired ? old?.progress.first : undefined)
  }

  /** Only a fold with no overlap can miss that its stream was replaced. Any client may ask, so they are paced. */
  #mayReread(): boolean {
    const now = this.#setup.host.elapsed()
    if (isRoutine(this.#fold?.progress.overlap) || now < this.#rereadAt + REREAD_GAP_MS) return false
    this.#rereadAt = now
    return true
  }

  async #create(): Promise<void> {
    this.#fold = undefined
    if (!this.#setup.create) throw missingStream()
    await this.#upstream.create()
  }

  #isOffsetLost(status: number): boolean {
    const isRefusal = !!this.#fold && OFFSET_REFUSALS.includes(status)
    return isRefusal && ++this.#refusals >= REFUSALS_BEFORE_REREAD
  }

  /**
   * Reads from the start, folding as the messages arrive. The old fold stays until the new one is whole. Some servers
   * give only what has not expired. So unless it restates everything, it must begin with the message `first`, if that
   * is given, and else with the first commit.
   */
  async #readHistory(first?: string): Promise<HistoryFold> {
    const fold = new HistoryFold(this.#setup)
    let [lacksCommits, restates] = [false, false]
    const take = async (messages: unknown[], end = {}): Promise<void> => {
      lacksCommits ||= !fold.progress.since && skipsCommit(0, messages)
      restates ||= messages.some(restatesEverything)
      // An old fault of order may have been mended since, so it holds no write.
      if (!(await fold.add(messages, end, true))) this.#setup.report(this.#order.error())
    }
    for (let isLast = false; !isLast;) {
      const { offset: from, position } = fold.progress
      const { messages, offset, upToDate, streamClosed } = await this.#upstream.read(from, take)
      if (from !== START && isBefore(offset, from)) throw badResponse('has an offset that goes back')
      const early = fold.progress.position - position
      const overlap = from !== START && !early ? overlapOf(from, messages) : undefined
      await take(messages, { offset, closed: streamClosed, ...(early + messages.length > 0 && { overlap }) })
      isLast = upToDate || streamClosed
      if (!isLast && offset === from) throw notAdvancing()
    }
    const { progress } = fold
    const isCut = first ? first !== progress.first : lacksCommits && (await this.#hasExpired(progress.since))
    if (isCut && !restates) throw this.#historyLost()
    this.#refusals = 0
    return fold
  }

  /**
   * A history that came as one page leaves no overlap, so the first news that a back end appends after it has nothing
   * to vouch for it. The history is then read once more, to see whether it still passes through the old fold's place.
   */
  async #readHistoryFor(old: HistoryFold, { messages, offset }: UnvouchedNews): Promise<HistoryFold> {
    const fresh = await this.#readHistory().catch((thrown: unknown) => {
      if ((thrown as StreamDBError).status === 410 || (thrown as StreamDBError).code === 'history-lost')
        return undefined
      throw thrown
    })
    const found = fresh?.find(old.head.position)
    const isSameStream = !fresh || (found?.tag === old.head.tag && found.position === old.state.position)
    if (!isSameStream) return fresh
    await this.#addNews(old, messages, { offset })
    return (await this.#readOn(old)) === 'follows' ? old : this.#readHistory()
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

  /** Reads to the end, unless what it reads is not known to follow from the fold. */
  async #readOn(fold: HistoryFold, checksAll = false): Promise<'follows' | 'differs' | UnvouchedNews> {
    const known = fold.progress.overlap
    const overlap = checksAll || isRoutine(known) ? known : undefined
    let offset = overlap?.from ?? fold.progress.offset
    let repeats = overlap?.length ?? 0
    for (let isVouched = !!overlap || !fold.progress.position; ; isVouched = true) {
      const { messages, offset: next, upToDate, streamClosed } = await this.#upstream.read(offset)
      const isLast = upToDate || streamClosed
      this.#refusals = 0
      if (!messages.length && isBefore(next, offset)) return 'differs'
      // Some servers echo an offset that is past the end of a shorter stream.
      if (!messages.length && !overlap && (await this.#upstream.endsBefore(offset))) return 'differs'
      if (messages.length && next === offset) throw notAdvancing()
      offset = next
      if (messages.length < repeats) {
        if (isLast) return 'differs'
        repeats -= messages.length
        continue
      }
      if (repeats && fingerprint(messages[repeats - 1]) !== overlap?.last) return 'differs'
      const news = repeats ? messages.slice(repeats) : messages
      repeats = 0
      if (skipsCommit(fold.progress.count, news)) return 'differs'
      if (news.length && !isVouched && readCommit(news.find(readCommit))?.parent !== fold.head.tag) {
        return known ? this.#readOn(fold, true) : { messages: news, offset: next }
      }
      await this.#addNews(fold, news, { offset: next, closed: streamClosed })
      if (isLast) return 'follows'
    }
  }

  async #addNews(
    fold: HistoryFold,
    news: unknown[],
    end: { offset: string; closed?: boolean },
  ): Promise<void> {
    const overlap = news.length ? overlapOf(fold.progress.offset, news) : fold.progress.overlap
    if (await fold.add(news, { ...end, overlap }, false)) return
    this.#order.fail()
    this.#setup.report(this.#order.error())
  }

  #stuck(): StreamDBError {
    return new StreamDBError(
      'unordered-stream',
      `${this.#upstream.remote.endpoint.identity} refuses the next Stream-Seq, but shows no append that has it. ` +
        'Either another writer sends that header, or a cache answers the handler’s reads.',
    )
  }

  #historyLost(): StreamDBError {
    return new StreamDBError(
      'history-lost',
      `The stream server has dropped the start of ${this.#upstream.remote.endpoint.identity}, so its rows cannot be known. ` +
        'Writes stay queued on their devices. Restore the history, or append a reset and then every row.',
    )
  }
}

/** Messages that came after a fold's offset, on a stream that may be another one. */
interface UnvouchedNews {
  messages: unknown[]
  offset: string
}

const isRoutine = (overlap: Overlap | undefined): boolean =>
  !!overlap && overlap.length <= LONGEST_ROUTINE_OVERLAP

const notAdvancing = (): StreamDBError => badResponse('has messages, but its offset did not advance')

function skipsCommit(count: number, messages: unknown[]): boolean {
  return (readCommit(messages.find(readCommit))?.count ?? 0) > count + 1
}
