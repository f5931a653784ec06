import type { Model } from '../protocol/definition'
import type { Entry } from '../protocol/delta'
import type { Fields } from '../protocol/json'
import { checkStreamRow, showIssues, shownRow } from '../protocol/rows'
import type { Issues } from '../protocol/rows'
import { isDevelopment } from '../support/advise'
import { StreamDBError } from '../support/errors'
import type { Report } from '../support/errors'
import { getOrAdd } from '../support/maps'
import { createOrderFieldCheck } from './order-fields'

declare const process: { env: { NODE_ENV?: string } }

/**
 * The fields of a collection's first row, which most others share. V8 keeps all fields of a parsed object inline, and
 * those of its copies too, so a row that starts as a copy of `blank` is smaller than one that grows field by field.
 */
interface Layout {
  names: string[]
  blank: Fields
}

function layoutOf(fields: Fields): Layout {
  const names = Object.keys(fields)
  const blank = Object.fromEntries([...names, '_seq', '_firstSeq'].map((name) => [name, null]))
  return { names, blank: JSON.parse(JSON.stringify(blank)) as Fields }
}

function fits({ names }: Layout, fields: Fields): boolean {
  let count = 0
  for (const name in fields) if (name !== names[count++]) return false
  return count === names.length
}

function toRow(layout: Layout, fields: Fields, { seq, firstSeq }: Entry): Fields {
  if (!fits(layout, fields)) return { ...fields, _seq: seq, _firstSeq: firstSeq }
  const row = { ...layout.blank }
  for (const name of layout.names) row[name] = fields[name]
  row._seq = seq
  row._firstSeq = firstSeq
  return row
}

/** Turns entries into the rows that collections show, each once. A row shares no object with its entry's value. */
export class Presenter {
  readonly #report: Report
  readonly #layouts = new Map<Model, Layout>()
  /** A mistake in a schema shows at an app's first run, so only development looks for it in each row. */
  readonly #checkOrderFields: ((model: Model, output: Fields) => void) | undefined

  constructor(report: Report) {
    this.#report = report
    if (isDevelopment() && process.env.NODE_ENV !== 'production')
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
    const { key, value } = entry
    const result = value && checkStreamRow(model, key, value)
    if (!result || result.issues) return result?.issues
    this.#checkOrderFields?.(model, result.value)
    const fields = shownRow(model, key, result.value)
    const layout = getOrAdd(this.#layouts, model, () => layoutOf(fields))
    entry.row = toRow(layout, fields, entry)
    if (isPending) Object.assign(entry.row, { $synced: false, $hasPendingWrites: true, $origin: 'local' })
    return undefined
  }
}
