import type { RowSource } from '../collections/source'
import { attemptsOf } from '../outbox/delivery'
import type { Outbox } from '../outbox/outbox'
import { errorOf, stateOf } from '../outbox/records'
import type { WriteRecord } from '../outbox/records'
import { copyJson } from '../protocol/json'
import { fromPlain } from '../support/errors'
import type { PlainError, StreamDBError } from '../support/errors'
import type { OutboxRow } from './types'

/** The writes as `db.outbox` shows them. */
export function outboxRows(outbox: Outbox): RowSource {
  // The writes of one append share its error, and making a stack for each would block the page.
  let last: { text: string; error: StreamDBError } | undefined
  function revive(plain: PlainError): StreamDBError {
    const text = JSON.stringify(plain)
    return (last = last?.text === text ? last : { text, error: fromPlain(plain) }).error
  }
  function toRow(write: WriteRecord): OutboxRow {
    const { id, name, args, changes, mutator = false, order, delivery } = write
    const [plain, known] = [errorOf(write), outbox.receipts.errors.get(id)]
    const error = plain && (known?.message === plain.message ? known : revive(plain))
    const debounce = delivery.stage.name === 'held' ? delivery.stage.key : undefined
    const content = { id, name, args: copyJson(args), changes: copyJson(changes), mutator, debounce }
    return { ...content, attempts: attemptsOf(delivery), state: stateOf(write), error, _seq: order }
  }
  return {
    row(id) {
      const write = outbox.get(id)
      return write && toRow(write)
    },
    forEachRow: (visit) => [...outbox.all()].forEach((write) => visit(toRow(write), write.id)),
  }
}
