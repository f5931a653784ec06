import type { ChangeEvent } from '../protocol/events'
import { readChange, readTxid } from '../protocol/events'
import type { Clock } from '../support/host'
import { Sleep } from '../support/waits'

/** Bounds what a slow API, or a `send` that itself waits for the stream, costs the reading. */
const PATIENCE_MS = 2000

const rowOf = ({ type, key }: ChangeEvent): string => JSON.stringify([type, key])

/**
 * An API usually appends before it answers, so an echo comes before the txid that identifies it. Laid over its own echo,
 * a counter's change or a mutator would show twice. So while `send` has such a write, a batch that changes one of its
 * rows under another txid waits for the answer.
 */
export class EarlyEchoes {
  readonly #sleep: Sleep
  #unanswered: { id: string; rows: Set<string> } | undefined

  constructor(clock: Clock) {
    this.#sleep = new Sleep(clock)
  }

  expect(id: string, events: ChangeEvent[], isMutator: boolean): void {
    const addsUp = ({ headers }: ChangeEvent) => headers.edits?.some(({ add }) => add !== undefined)
    this.#unanswered = { id, rows: new Set(events.filter((event) => isMutator || addsUp(event)).map(rowOf)) }
  }

  answered(): void {
    this.#unanswered = undefined
    this.#sleep.wake()
  }

  /** What these messages must wait for, if anything. */
  waitFor(messages: readonly unknown[], signal: AbortSignal): Promise<void> | undefined {
    const write = this.#unanswered
    if (!write?.rows.size) return undefined
    const changes = messages.map(readChange).filter((change) => typeof change !== 'string')
    const isIdentified = changes.some(({ headers }) => readTxid(headers.txid) === write.id)
    if (isIdentified || !changes.some((change) => write.rows.has(rowOf(change)))) return undefined
    return this.#sleep.take(signal, PATIENCE_MS).then(() => write.rows.clear())
  }
}
