import type { Batch } from '../protocol/events'
import { ignore } from '../support/async'
import type { Attempt } from '../support/attempt'
import { ProgressMeter } from './progress'
import type { ConnectionDisplay, Sink } from './reader-types'
import { readBatch } from './requests'
import type { ReadQuery, Remote } from './requests'

const MESSAGES_IN_A_PIECE = 25_000

/**
 * Reads the pages of a catch-up into the sink, and shows the progress. A server may send a whole stream
 * as one page. A sink that keeps its rows on disk takes such a page in pieces, so it is never all in memory.
 */
export class Pages {
  readonly #remote: Remote
  readonly #sink: Sink
  readonly #display: ConnectionDisplay
  readonly #progress: ProgressMeter
  /** How many messages of the current page the sink has been given. */
  #handedOver = 0

  constructor(remote: Remote, sink: Sink, display: ConnectionDisplay) {
    this.#remote = remote
    this.#sink = sink
    this.#display = display
    this.#progress = new ProgressMeter(remote.host, (progress) => display.describe({ progress }))
  }

  /** After `patienceMs` with no answer, the status stops saying `live`. */
  async read(
    attempt: Attempt,
    query: ReadQuery,
    patienceMs?: number,
  ): Promise<{ batch: Batch; wasSlow: boolean }> {
    const sink = this.#sink
    let wasSlow = false
    const doubt = (): void => {
      wasSlow = true
      this.#display.advance('doubt')
    }
    const cancelDoubt = patienceMs ? this.#remote.host.after(patienceMs, doubt) : ignore
    try {
      const batch = await readBatch(this.#remote, attempt, query, async (parser, bytes) => {
        const { length } = parser.messages
        this.#progress.reading(this.#handedOver + length, bytes)
        // A handler's page is not a stretch of the stream, so it is taken whole.
        if (length < MESSAGES_IN_A_PIECE || !sink.takesPieces || this.#remote.form) return
        // The time that the sink takes is not the server's silence.
        attempt.allow(Infinity)
        this.#handedOver += length
        await sink.acceptPiece(parser.drain())
      })
      return { batch, wasSlow }
    } finally {
      cancelDoubt()
      this.#progress.stop()
      attempt.end()
    }
  }

  async accept(batch: Batch, onCommit?: () => void): Promise<void> {
    this.#progress.pageRead(batch.upToDate || batch.streamClosed)
    await this.#sink.accept(batch, 'catch-up', onCommit)
    this.#handedOver = 0
  }

  /** The sink holds the start of a page whose end it never got. No offset leads on from there. */
  get isTorn(): boolean {
    return this.#handedOver > 0
  }

  /** Call when the sink starts again. */
  reset(): void {
    this.#handedOver = 0
    this.#progress.reset()
  }
}
