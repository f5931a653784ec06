import type { Model } from '../protocol/definition'
import type { Entry } from '../protocol/delta'
import type { Fields } from '../protocol/json'
import { checkStreamRow, showIssues, shownRow } from '../protocol/rows'
import type { Issues } from '../protocol/rows'
import { StreamDBError } from '../support/errors'
import type { Report } from '../support/errors'
import { createOrderFieldCheck } from './order-fields'

/** Turns entries into the rows that collections show, each once. A row shares no object with its entry's value. */
export class Presenter {
  readonly #report: Report
  readonly #checkOrderFields: (model: Model, output: Fields) => void

  constructor(report: Report) {
    this.#report = report
    this.#checkOrderFields = createOrderFieldCheck(report)
  }

  /** Nothing for a deleted row, or one that fails the schema. That is reported, unless a pending write made it. */
  show(model: Model, entry: Entry, isPending: boolean): Fields | undefined {
    const issues = entry.row === undefined && this.build(model, entry, isPending)
    if (issues) {
      const { key, seq } = entry
      const message = `Left out row ${key} of message ${seq}: ${showIssues(model, issues)}.`
      const details = { cause: issues, position: seq, type: model.type, key }
      entry.row = null
      if (!isPending) this.#report(new StreamDBError('invalid-row', message, details))
    }
    return entry.row ?? undefined
  }

  /** Gives an entry its row, or returns why the schema refuses it. */
  build(model: Model, entry: Entry, isPending: boolean): Issues | undefined {
    const { key, seq, firstSeq, value } = entry
    const result = value && checkStreamRow(model, key, value)
    if (!result || result.issues) return result?.issues
    this.#checkOrderFields(model, result.value)
    entry.row = { ...shownRow(model, key, result.value), _seq: seq, _firstSeq: firstSeq }
    if (isPending) Object.assign(entry.row, { $synced: false, $hasPendingWrites: true, $origin: 'local' })
    return undefined
  }
}
