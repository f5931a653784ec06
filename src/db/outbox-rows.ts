import type { RowSource } from '../collections/source'
import { errorOf, stateOf } from '../outbox/delivery'
import type { OutboxEntry } from '../outbox/entries'
import type { Outbox } from '../outbox/outbox'
import { copyJson } from '../protocol/json'
import { fromPlain } from '../support/errors'
import type { PlainError, StreamDBError } from '../support/errors'
import type { OutboxRow } from './types'

/** The entries as `db.outbox` shows them. */
export function outboxRows(outbox: Outbox): RowSource {
  // The writes of one append share its error, and making a stack for each would block the page.
  let last: { text: string; error: StreamDBError } | undefined
  function revive(plain: PlainError): StreamDBError {
    const text = JSON.stringify(plain)
    return (last = last?.text === text ? last : { text, error: fromPlain(plain) }).error
  }
  function toRow(entry: OutboxEntry): OutboxRow {
    const { id, name, args, changes, mutator = false, order, delivery } = entry
    const [plain, known] = [errorOf(delivery), outbox.promises.errors.get(id)]
    const error = plain && (known?.message === plain.message ? known : revive(plain))
    const debounce = entry.isHeld ? entry.debounce?.key : undefined
    const content = { id, name, args: copyJson(args), changes: copyJson(changes), mutator, debounce }
    return { ...content, attempts: delivery.attempts ?? 0, state: stateOf(delivery), error, _seq: order }
  }
  return {
    row(id) {
      const entry = outbox.get(id)
      return entry && toRow(entry)
    },
    forEachRow: (visit) => [...outbox.all()].forEach((entry) => visit(toRow(entry), entry.id)),
  }
}
