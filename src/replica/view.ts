import type { Model } from '../protocol/definition'
import { wireValue } from '../protocol/delta'
import type { Delta, Entry, Tables } from '../protocol/delta'
import { isFaithfulCopy, jsonEqual } from '../protocol/json'
import type { Fields } from '../protocol/json'
import { bareRow, checkStreamRow, showIssues } from '../protocol/rows'
import type { Issues } from '../protocol/rows'
import { StreamDBError } from '../support/errors'
import type { Report } from '../support/errors'
import type { Clock } from '../support/host'
import { getOrAdd } from '../support/maps'
import { pacer } from '../support/waits'
import { PendingRows } from './pending'
import type { RowChange } from './pending'
import type { Replica } from './replica'

/** Groups of keys whose visible row may have changed. A key can be in several. */
export type ChangedKeys = { keys(): Iterable<string> }[]

const MANY_ROWS = 10_000

/** The rows that the app sees: confirmed rows plus pending writes, passed through the schema. */
export class View {
  readonly pending: PendingRows
  readonly #replica: Replica
  readonly #models: Map<string, Model>
  readonly #report: Report
  #changed = new Map<string, [Set<string>, ...ChangedKeys]>()

  constructor(replica: Replica, models: readonly Model[], report: Report) {
    this.#replica = replica
    this.#models = new Map(models.map((model) => [model.type, model]))
    this.#report = report
    this.pending = new PendingRows({
      confirmed: (type, key) => this.#confirmed().get(type)?.get(key),
      allows: (change, value) => this.#allows(change, value),
      changed: (type, key) => this.#changesOf(type)[0].add(key),
    })
  }

  model(type: string): Model | undefined {
    return this.#models.get(type)
  }

  /** The row in its wire form. */
  value(type: string, key: string): Fields | undefined {
    const entry = this.pending.get(type, key) ?? this.#confirmed().get(type)?.get(key)
    return entry && wireValue(entry)
  }

  row(model: Model, key: string): Fields | undefined {
    const pending = this.pending.get(model.type, key)
    const entry = pending ?? this.#confirmed().get(model.type)?.get(key)
    return entry && this.#present(model, entry, !!pending)
  }

  forEachRow(model: Model, visit: (row: Fields, key: string) => void): void {
    const overlaid = new Set(this.pending.keys(model.type))
    for (const entry of this.#confirmed().get(model.type)?.values() ?? []) {
      const row = !(overlaid.size && overlaid.has(entry.key)) && this.#present(model, entry, false)
      if (row) visit(row, entry.key)
    }
    for (const key of overlaid) {
      const row = this.row(model, key)
      if (row) visit(row, key)
    }
  }

  /** Runs the schema in time slices over the rows that `delta` will show, so that applying it is quick. */
  async prepare(delta: Delta, clock: Clock): Promise<void> {
    const wasComplete = this.#replica.mark.complete
    if (!wasComplete && !delta.mark.complete) return
    const pace = pacer(clock)
    const sources = wasComplete || delta.whole ? [delta.tables] : [delta.tables, this.#replica.tables]
    let count = 0
    for (const model of this.#models.values()) {
      const newer = delta.tables.get(model.type)
      for (const tables of sources) {
        for (const entry of tables.get(model.type)?.values() ?? []) {
          if (tables === delta.tables || !newer?.has(entry.key)) this.#present(model, entry, false)
          if (++count % 256 === 0) await pace()
        }
      }
    }
    // Showing many rows is a long task as it is.
    if (count > MANY_ROWS) await clock.breathe()
  }

  /**
   * Builds a row the moment it is parsed, so that its raw value is gone before the collector has to move it.
   * One that fails is left for `prepare` to report, since a later change may yet replace it.
   */
  prebuild(type: string, entry: Entry): void {
    const model = this.#models.get(type)
    if (model) buildRow(model, entry, false)
  }

  apply(delta: Delta): void {
    const before = this.#confirmed()
    this.#replica.apply(delta)
    const after = this.#confirmed()
    const swapped = before !== after
    this.pending.rebase(swapped ? undefined : delta.tables)
    if (!this.#replica.mark.complete && !before.size) return
    for (const tables of swapped ? [before, after] : [delta.tables]) {
      for (const [type, table] of tables) this.#changesOf(type).push(table)
    }
  }

  /** What changed since the last call, by event type. */
  takeChanges(): Map<string, ChangedKeys> {
    this.pending.settle()
    const changed = this.#changed
    this.#changed = new Map()
    return changed
  }

  /** A history that has never been caught up is not shown. */
  #confirmed(): Tables {
    return this.#replica.mark.complete ? this.#replica.tables : new Map<string, never>()
  }

  #changesOf(type: string): [Set<string>, ...ChangedKeys] {
    return getOrAdd(this.#changed, type, () => [new Set()])
  }

  /** A write that this schema would never have allowed came from another app version, and is not judged here. */
  #allows({ type, key, value: original }: RowChange, value: Fields): boolean {
    const model = this.#models.get(type)
    if (!model || !original || jsonEqual(original, value)) return true
    return !checkStreamRow(model, key, value).issues || !!checkStreamRow(model, key, original).issues
  }

  #present(model: Model, entry: Entry, isPending: boolean): Fields | undefined {
    const issues = entry.row === undefined && buildRow(model, entry, isPending)
    if (issues) {
      const { key, seq } = entry
      const message = `Left out row ${key} of message ${seq}: ${showIssues(model, issues)}.`
      const details = { cause: issues, position: seq, type: model.type, key }
      entry.row = null
      if (!isPending) this.#report(new StreamDBError('invalid-row', message, details))
    }
    return entry.row ?? undefined
  }
}

/** Gives an entry its row, or returns why the schema refuses it. */
function buildRow(model: Model, entry: Entry, isPending: boolean): Issues | undefined {
  const { key, seq, firstSeq, value } = entry
  const result = value && checkStreamRow(model, key, value)
  if (!result || result.issues) return result?.issues
  const output = bareRow(model, key, result.value)
  const row: Fields = (entry.row = { ...output, _seq: seq, _firstSeq: firstSeq })
  if (isPending) Object.assign(row, { $synced: false, $origin: 'local' })
  // The raw value need not be kept where it can be had back from the row.
  else if (output !== value && output === result.value && isFaithfulCopy(value, output)) entry.value = row
  return undefined
}
