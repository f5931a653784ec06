import { getOrAdd } from '../support/maps'
import { toModels } from './definition'
import type { StateOptions } from './definition'
import { applyPlainly, applyUpdate, readEdits } from './edits'
import { isControlEvent, readChange, readTxid } from './events'
import type { ChangeEvent, StateEvent } from './events'
import { isObject } from './json'
import { areMet, requirementsIn } from './requirements'

/** The latest value of every key, folded from events. For servers and scripts: it runs no schema. */
export class MaterializedState {
  readonly #tables = new Map<string, Map<string, unknown>>()
  readonly #merged: Set<string>
  /** The txids of the writes whose requirements were not met. */
  readonly #voided = new Set<string>()

  /** Pass the state schema if any of its collections has `updates: 'merge'`. */
  constructor(state: StateOptions = {}) {
    this.#merged = new Set(toModels(state).flatMap((model) => (model.merge ? [model.type] : [])))
  }

  /** Applies a change, with its `edits`, or a `reset`, and passes over any other message. */
  apply(event: StateEvent): void {
    if (isControlEvent(event) && event.headers.control === 'reset') return this.clear()
    const change = readChange(event)
    if (typeof change === 'string' || this.#isVoid(change)) return
    const { type, key, value } = change
    const table = getOrAdd(this.#tables, type, () => new Map<string, unknown>())
    const before = table.get(key)
    const edits = readEdits(change)
    if (edits) {
      if (edits.length && isObject(before) && isObject(value))
        table.set(key, applyUpdate(before, edits, value))
    } else if (change.headers.operation === 'delete') table.delete(key)
    else table.set(key, applyPlainly(before, change, this.#merged.has(type)))
  }

  /** Applies events in order. */
  applyBatch(events: readonly StateEvent[]): void {
    for (const event of events) this.apply(event)
  }

  /** The latest value of one key. */
  get<T = unknown>(type: string, key: string): T | undefined {
    return this.#tables.get(type)?.get(key) as T | undefined
  }

  /** The latest values of one event type, by key. */
  getType(type: string): Map<string, unknown> {
    return this.#tables.get(type) ?? new Map<string, unknown>()
  }

  /** Forgets everything. */
  clear(): void {
    this.#tables.clear()
    this.#voided.clear()
  }

  /** How many event types have been seen. */
  get typeCount(): number {
    return this.#tables.size
  }

  /** The event types that have been seen. */
  get types(): string[] {
    return [...this.#tables.keys()]
  }

  #isVoid({ headers }: ChangeEvent): boolean {
    const [txid, requires] = [readTxid(headers.txid), requirementsIn(headers)]
    const wasVoid = (id: string): boolean => this.#voided.has(id)
    if (txid === undefined) return false
    if (requires) this.#voided[areMet(requires, this.get.bind(this), wasVoid) ? 'delete' : 'add'](txid)
    return wasVoid(txid)
  }
}
