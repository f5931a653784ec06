import type { Model } from '../protocol/definition'
import { wireValue } from '../protocol/delta'
import type { Delta, Entry, Tables } from '../protocol/delta'
import { isFaithfulCopy, jsonEqual } from '../protocol/json'
import type { Fields } from '../protocol/json'
import { checkRow, showIssues, withKey, withoutLocalFields } from '../protocol/rows'
import type { Checked } from '../protocol/rows'
import { getOrAdd, pacer } from '../support/async'
import { StreamDBError } from '../support/errors'
import type { Report } from '../support/errors'
import type { Clock } from '../support/host'
import { PendingRows } from './pending'
import type { RowChange } from './pending'
import type { Replica } from './replica'

/** Groups of keys whose visible row may have changed. A key can be in several. */
export type ChangedKeys = { keys(): Iterable<string> }[]

const check = (model: Model, key: string, value: Fields): Checked =>
  model.validate ? checkRow(model, key, value) : { value }

/** The rows that the app sees: confirmed rows plus pending writes, passed through the schema. */
export class View {
  readonly pending: PendingRows
  readonly #replica: Replica
  readonly #models: Map<string, Model>
  readonly #report: Report
  readonly #misspelled = new Set<string>()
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
      const row = !overlaid.has(entry.key) && this.#present(model, entry, false)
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
  }

  apply(delta: Delta): void {
    for (const type of delta.tables.keys()) this.#checkSpelling(type)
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

  /** Unknown types are passed over in silence, but one that nearly matches is likely a mistake. */
  #checkSpelling(type: string): void {
    if (this.#models.has(type) || this.#misspelled.has(type)) return
    const plain = (text: string): string => text.trim().toLowerCase()
    const meant = [...this.#models.keys()].find((known) => plain(known) === plain(type))
    if (meant === undefined) return
    this.#misspelled.add(type)
    const message = `Passing over events of type "${type}". The collection's type is "${meant}".`
    this.#report(new StreamDBError('invalid-message', message, { type }))
  }

  #changesOf(type: string): [Set<string>, ...ChangedKeys] {
    return getOrAdd(this.#changed, type, () => [new Set()])
  }

  /** A write that this schema would never have allowed came from another app version, and is not judged here. */
  #allows({ type, key, value: original }: RowChange, value: Fields): boolean {
    const model = this.#models.get(type)
    if (!model || !original || jsonEqual(original, value)) return true
    return !check(model, key, value).issues || !!check(model, key, original).issues
  }

  #present(model: Model, entry: Entry, isPending: boolean): Fields | undefined {
    if (entry.row === undefined && entry.value) entry.row = this.#build(model, entry, entry.value, isPending)
    return entry.row ?? undefined
  }

  #build(model: Model, entry: Entry, value: Fields, isPending: boolean): Fields | null {
    const { key, seq, firstSeq } = entry
    const result = check(model, key, value)
    if (!result.issues) {
      const output = withKey(model, key, withoutLocalFields(result.value))
      const row: Fields = { ...output, _seq: seq, _firstSeq: firstSeq }
      // The raw value need not be kept where it can be had back from the row.
      if (!isPending && output !== value && output === result.value && isFaithfulCopy(value, output))
        entry.value = row
      return isPending ? Object.assign(row, { $synced: false, $origin: 'local' }) : row
    }
    if (!isPending) {
      const message = `Left out row ${key} of message ${seq}: ${showIssues(model, result.issues)}.`
      const details = { cause: result.issues, position: seq, type: model.type, key }
      this.#report(new StreamDBError('invalid-row', message, details))
    }
    return null
  }
}
