import type { ChangeEvent } from '../protocol/events'
import { readChange, readTxid } from '../protocol/events'
import type { Clock } from '../support/host'
import { Sleep } from '../support/waits'
import type { Answer } from './delivery'

/** How long the reading waits for an API that has not answered yet, and how often it looks whether `send` waits for it. */
const PATIENCE_MS = 2000

const rowOf = ({ type, key }: ChangeEvent): string => JSON.stringify([type, key])

/**
 * An API usually appends before it answers, so an echo comes before the txid that identifies it. Laid over its own echo,
 * a counter's change or a mutator would show twice. So while `send` has such a write, a batch that changes one of its
 * rows under another txid waits for the answer. Such a batch may as well be a peer's, so the API's earlier answers decide
 * how long: for the whole request if one had a txid, and not at all if those to such writes of this name had none.
 */
export class EarlyEchoes {
  readonly #sleep: Sleep
  readonly #isStreamAwaited: () => boolean
  #hasOwnTxids = false
  /** The names of the writes that it has answered. One route of an API may have its own txids, and another not. */
  readonly #answered = new Set<string | undefined>()
  #unanswered: { id: string; name?: string; rows: Set<string> } | undefined

  constructor(clock: Clock, isStreamAwaited: () => boolean) {
    this.#isStreamAwaited = isStreamAwaited
    this.#sleep = new Sleep(clock)
  }

  expect(
    { id, name, events }: { id: string; name?: string; events: ChangeEvent[] },
    isMutator: boolean,
  ): void {
    const addsUp = ({ headers }: ChangeEvent) => headers.edits?.some(({ add }) => add !== undefined)
    this.#unanswered = {
      id,
      name,
      rows: new Set(events.filter((event) => isMutator || addsUp(event)).map(rowOf)),
    }
  }

  /** Call when the request has ended, with its answer if it got one. */
  answered(answer: Answer | undefined): void {
    const write = this.#unanswered
    this.#hasOwnTxids ||= !!answer?.txid || !!answer?.byKey
    if (answer && write?.rows.size) this.#answered.add(write.name)
    this.#unanswered = undefined
    this.#sleep.wake()
  }

  /** What these messages must wait for, if anything. */
  waitFor(messages: readonly unknown[], signal: AbortSignal): Promise<void> | undefined {
    const write = this.#unanswered
    if (!write?.rows.size || (!this.#hasOwnTxids && this.#answered.has(write.name))) return undefined
    const changes = messages.map(readChange).filter((change) => typeof change !== 'string')
    const isIdentified = changes.some(({ headers }) => readTxid(headers.txid) === write.id)
    if (isIdentified || !changes.some((change) => write.rows.has(rowOf(change)))) return undefined
    return this.#wait(signal).then(() => write.rows.clear())
  }

  async #wait(signal: AbortSignal): Promise<void> {
    const write = this.#unanswered
    do await this.#sleep.take(signal, PATIENCE_MS)
    while (this.#unanswered === write && this.#hasOwnTxids && !this.#isStreamAwaited() && !signal.aborted)
  }
}
