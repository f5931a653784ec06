import { Draft } from '../protocol/draft'
import type { RowSource } from '../protocol/draft'
import type { StateOptions } from '../protocol/definition'
import { transactionOf } from '../protocol/transaction'
import type { WriteTransaction } from '../protocol/transaction'
import { requireOption } from '../support/errors'
import type { Rows } from './rows'
import type { Models } from './stream-log'

/** A mutator's `tx`, with only `get` and `find`. It is good until the function that is given it returns. */
export type ReadTransaction<State extends StateOptions = StateOptions> = {
  [Name in keyof WriteTransaction<State>]: Pick<
    WriteTransaction<State>[Name],
    keyof WriteTransaction<State>[Name] & ('get' | 'find')
  >
}

export const rowsOf = (rows: Rows): RowSource => ({
  value: (model, key) => rows.get(model.type, key)?.value,
  candidates: (model, where) => rows.indexes.candidates(model, where, []),
})

/** Runs the app's code on these rows, and gives its result. */
export function readRows<Result>(
  rows: RowSource,
  models: Models,
  read: (tx: ReadTransaction) => Result,
): Result {
  let result: Result | undefined
  const edits = Draft.run(rows, (draft) => void (result = read(transactionOf(draft, [...models.values()]))))
  requireOption(!edits.length, 'This tx can only read rows.')
  return result as Result
}
