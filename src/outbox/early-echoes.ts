import type { ChangeEvent } from '../protocol/events'
import { readChange, readTxid } from '../protocol/events'
import { defer } from '../support/async'
import { Sleep } from '../support/waits'
import type { Answer } from './delivery'
import type { OutboxEntry } from './entries'
import type { SendingTab } from './sending-tab'

/** How long the reading waits for an API that has not answered yet, and how often it looks whether `send` waits for it. */
const PATIENCE_MS = 2000

const rowOf = ({ type, key }: ChangeEvent): string => JSON.stringify([type, key])

const addsUp = ({ headers }: ChangeEvent): boolean => !!headers.edits?.some(({ add }) => add !== undefined)

/**
 * An API usually appends before it answers, so an echo comes before the txid that identifies it. Laid over its own echo,
 * a counter's change or a mutator would show twice. So while such a write has been tried and has no answer, a batch that
 * changes one of its rows under another txid waits. If the answer was lost, or went to another tab, `send` is called again.
 * Another tab's write is waited for too. That tab gets the batch through the store, and its undo must know the echo in it.
 *
 * Such a batch may as well be a peer's, so the API's earlier answers decide how long it waits: for a whole request and its
 * repeat if one had a txid, and not at all if those to such writes of this name had none.
 */
export class EarlyEchoes {
  /** Only a request that is under way can bring the answer. The sender may itself be waiting for the batch. */
  isSending = false
  readonly #tab: SendingTab
  readonly #sleep: Sleep
  readonly #isStreamAwaited: () => boolean
  #hasOwnTxids = false
  /** The names of the writes that it has answered. One route of an API may have its own txids, and another not. */
  readonly #answered = new Set<string | undefined>()
  /** The write that a batch has waited for. No later batch does. */
  #waitedFor: string | undefined
  #waiting = defer()

  constructor(tab: SendingTab, isStreamAwaited: () => boolean) {
    this.#tab = tab
    this.#isStreamAwaited = isStreamAwaited
    this.#sleep = new Sleep(tab.remote.host)
  }

  /** Resolves once a batch is waiting. */
  get waiting(): Promise<void> {
    return this.#waiting.promise
  }

  /** Call when the API has taken or refused the entry. `events` are those that it was given. */
  answered(entry: OutboxEntry, events: ChangeEvent[], answer: Answer | undefined): void {
    this.#hasOwnTxids ||= !!answer?.txid || !!answer?.byKey
    if (answer && (entry.mutator || events.some(addsUp))) this.#answered.add(entry.name)
    this.#sleep.wake()
  }

  /** What these messages must wait for, if anything. */
  waitFor(messages: readonly unknown[], signal: AbortSignal): Promise<void> | undefined {
    const entry = this.#unanswered()
    if (!entry || entry.id === this.#waitedFor) return undefined
    if (!this.#hasOwnTxids && this.#answered.has(entry.name)) return undefined
    const events = this.#tab.eventsOf(entry) ?? []
    const isOtherTabs = !this.#tab.local.outbox.promises.awaits(entry.id)
    const rows = new Set(events.filter((event) => isOtherTabs || entry.mutator || addsUp(event)).map(rowOf))
    const changes = rows.size ? messages.map(readChange).filter((change) => typeof change !== 'string') : []
    const isIdentified = changes.some(({ headers }) => readTxid(headers.txid) === entry.id)
    if (isIdentified || !changes.some((change) => rows.has(rowOf(change)))) return undefined
    return this.#wait(entry, signal)
  }

  /** Writes go one at a time, so only the oldest can be with the API. */
  #unanswered(): OutboxEntry | undefined {
    const [oldest] = this.#tab.local.outbox.queued()
    return oldest?.delivery.tried && oldest
  }

  async #wait({ id, delivery: { attempts = 0 } }: OutboxEntry, signal: AbortSignal): Promise<void> {
    const isWorthMore = (): boolean => {
      const entry = this.#unanswered()
      const failures = entry?.delivery.delayed?.attempt ?? 0
      const mayBeAnswered = this.isSending && entry?.id === id && failures <= attempts
      return mayBeAnswered && this.#hasOwnTxids && !this.#isStreamAwaited()
    }
    this.#waiting.resolve()
    do await this.#sleep.take(signal, PATIENCE_MS)
    while (isWorthMore() && !signal.aborted)
    this.#waiting = defer()
    if (!signal.aborted) this.#waitedFor = id
  }
}
