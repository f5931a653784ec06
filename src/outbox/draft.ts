import { Immer } from 'immer'
import type { Model } from '../protocol/definition'
import type { Operation } from '../protocol/events'
import { jsonEqual } from '../protocol/json'
import type { Fields } from '../protocol/json'
import { bareRow, checkRow, outputRow, withoutLocalFields } from '../protocol/rows'
import { prepareInsert, requireValid, toWire } from '../protocol/written-rows'
import { applyPatches, diff } from '../replica/patches'
import type { RowChange } from '../replica/pending'
import type { View } from '../replica/view'
import { StreamDBError } from '../support/errors'
import { getOrAdd } from '../support/maps'

/** One row before and after a write, in its wire form. */
export interface Edit {
  model: Model
  key: string
  before: Fields | undefined
  after: Fields | undefined
  /** Set once the row was written whole. */
  whole?: Operation
}

let immer: Immer | undefined

/** Runs `recipe` on a draft of each row, and returns the checked rows in their wire form. */
export function editRows(
  model: Model,
  rows: [key: string, value: Fields][],
  recipe: (drafts: Fields[]) => unknown,
): Fields[] {
  immer ??= new Immer({ autoFreeze: false })
  const bases = rows.map(([key, value]) => bareRow(model, key, value))
  const results = immer.produce(bases, (drafts) => requireSynchronous(recipe(drafts)))
  return rows.map(([key, value], index) => {
    const [base = value, result] = [bases[index], results[index]]
    if (result === base) return value
    const patches = diff(base, toWire(model, result))
    if (patches.some(({ path }) => path[0] === model.primaryKey)) {
      throw new StreamDBError('invalid-write', `An update cannot change ${model.name}.${model.primaryKey}.`)
    }
    const edited = applyPatches(value, patches) ?? value
    requireValid(model, checkRow(model, key, edited), result)
    return edited
  })
}

export function requireSynchronous(result: unknown): void {
  if (result instanceof Promise) {
    throw new StreamDBError('invalid-write', 'A recipe must be synchronous. Await what it needs before it.')
  }
}

export const notFound = ({ name, type }: Model, key: string): StreamDBError =>
  new StreamDBError('row-not-found', `${name} has no row with the key ${key}.`, { type, key })

/** Collects the changes of one write. Nothing shows until all of them have passed their checks. */
export class Draft {
  readonly #edits = new Map<string, Edit>()
  readonly #view: View
  readonly #ready: boolean
  #open = true

  constructor(view: View, ready: boolean) {
    this.#view = view
    this.#ready = ready
  }

  get(model: Model, key: string): Fields | undefined {
    const { before, after } = this.#edit(model, key)
    const shown = this.#view.row(model, key)
    if (after === before) return shown && withoutLocalFields(shown)
    return after && outputRow(model, key, after)
  }

  put(model: Model, input: unknown, operation: 'insert' | 'upsert'): void {
    const { key, value } = prepareInsert(model, input)
    if (operation === 'insert' && this.get(model, key)) {
      const message = `${model.name} already has a row with the key ${key}. Update or upsert it.`
      throw new StreamDBError('duplicate-key', message, { type: model.type, key })
    }
    this.set(model, key, value, operation)
  }

  update(model: Model, keys: string[], recipe: (drafts: Fields[]) => unknown): void {
    const rows = keys.map((key): [string, Fields] => [key, this.#existing(model, key)])
    const results = editRows(model, rows, recipe)
    keys.forEach((key, index) => this.set(model, key, results[index]))
  }

  delete(model: Model, key: string): void {
    this.#existing(model, key)
    this.set(model, key, undefined)
  }

  /** Sets a row that needs no more checking. */
  set(model: Model, key: string, value: Fields | undefined, whole?: Operation): void {
    const edit = this.#edit(model, key)
    edit.after = value
    if (whole) edit.whole = edit.before && whole === 'insert' ? 'upsert' : whole
  }

  /** Ends the draft, and returns the rows that it changed. */
  finish(): Edit[] {
    this.#open = false
    const changed = ({ before, after, whole }: Edit): boolean =>
      (!!whole && !!after) || !jsonEqual(before, after)
    return [...this.#edits.values()].filter(changed)
  }

  #existing(model: Model, key: string): Fields {
    if (!this.#ready) {
      throw new StreamDBError(
        'not-ready',
        'The rows have not loaded yet. Await db.preload() before this write.',
      )
    }
    const { after } = this.#edit(model, key)
    if (!after) throw notFound(model, key)
    return after
  }

  #edit(model: Model, key: string): Edit {
    if (!this.#open)
      throw new StreamDBError('invalid-write', 'A transaction was used after its recipe ended.')
    return getOrAdd(this.#edits, JSON.stringify([model.type, key]), () => {
      const before = this.#view.value(model.type, key)
      return { model, key, before, after: before }
    })
  }
}

export function toChange({ model, key, before, after, whole }: Edit, isReversal: boolean): RowChange {
  const row = {
    collection: model.name,
    type: model.type,
    key,
    ...(isReversal && { reverses: before ?? null }),
  }
  if (!after) return { ...row, operation: 'delete' }
  if (whole || !before) return { ...row, operation: whole ?? 'insert', value: after }
  return { ...row, operation: 'update', value: after, patches: diff(before, after) }
}
