import { covers, replaced } from '../protocol/delta'
import type { Delta, Mark } from '../protocol/delta'
import { START } from '../protocol/events'
import { isBefore, laterOf } from '../protocol/offsets'
import { mergeReceipts } from '../protocol/receipts'
import type { Receipt } from '../protocol/receipts'

/** Beyond the writers that have writes in the outbox. Every tab that ever wrote to the stream is a writer. */
const KEPT_WRITERS = 200

/** A writer's receipts, merged, with a mark whose rows show all the writes that they name. */
export interface ReadReceipt {
  receipt: Receipt
  at: Mark
}

/** The receipts that this tab has read, from the stream or from stored rows. They outlive a reset or a rebuild. */
export class ReceiptBook {
  /** Receipts from before this offset may have been dropped, so the lack of one proves nothing there. */
  forgottenTo = START
  /** The writer that was heard from last comes last. */
  readonly #writers = new Map<string, ReadReceipt>()

  get(writer: string): ReadReceipt | undefined {
    return this.#writers.get(writer)
  }

  add({ receipts, forgottenTo = START }: Delta, mark: Mark): void {
    this.forgottenTo = laterOf(this.forgottenTo, forgottenTo)
    for (const [writer, news] of receipts) {
      const known = this.get(writer)
      // A tab that was still loading takes the stored rows, even if it had read further. Those lack some of the writes.
      const wentBack = known && isBefore(mark.offset, known.at.offset) && !replaced(mark, known.at)
      this.#writers.delete(writer)
      this.#writers.set(writer, {
        receipt: mergeReceipts(known?.receipt, news),
        at: wentBack ? known.at : mark,
      })
    }
  }

  /** Drops the writers that have been quiet longest. */
  trim(isNeeded: (writer: string) => boolean): void {
    if (this.#writers.size <= KEPT_WRITERS * 1.5) return
    for (const [writer, { at }] of [...this.#writers].slice(0, -KEPT_WRITERS)) {
      if (isNeeded(writer)) continue
      this.#writers.delete(writer)
      this.forgottenTo = laterOf(this.forgottenTo, at.offset)
    }
  }

  /** The receipts whose writes the rows at `mark` show, for a checkpoint of those rows. */
  shownAt(mark: Mark): Map<string, Receipt> {
    const shown = [...this.#writers].filter(([, { at }]) => at.lineage === mark.lineage || covers(mark, at))
    return new Map(shown.map(([writer, { receipt }]) => [writer, receipt]))
  }
}
