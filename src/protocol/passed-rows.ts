// A schema takes a whole row, so running it is the one cost of an edit that grows with the rest of the row. An edit
// needs its result three times: to be checked, to be shown, and for the defaults in the next edit's draft. The result
// is kept here between those, for the few rows that were edited last.
import { getOrAdd } from '../support/maps'
import type { Model } from './definition'
import { jsonEqual } from './json'
import type { Fields } from './json'

/** A wire row that has passed its schema. */
export interface PassedRow {
  value: Fields
  /** What the schema returned, until someone takes it. The app may change it in place, so it has one owner. */
  output: Fields | undefined
  /** The schema added no field to it, so it lacks no default. */
  isComplete: boolean
}

const KEPT_ROWS = 16

const passed = new WeakMap<Model, Map<string, PassedRow>>()

export function notePassed(model: Model, key: string, row: PassedRow): void {
  const rows = getOrAdd(passed, model, () => new Map<string, PassedRow>())
  rows.delete(key)
  rows.set(key, row)
  if (rows.size > KEPT_ROWS) rows.delete(rows.keys().next().value as string)
}

/** The comparison is short, since versions of a row share the objects that no edit touched. */
export function passedAs(model: Model, key: string, value: Fields): PassedRow | undefined {
  const row = passed.get(model)?.get(key)
  return row && jsonEqual(row.value, value) ? row : undefined
}

export function takeOutput(model: Model, key: string, value: Fields): Fields | undefined {
  const row = passedAs(model, key, value)
  const output = row?.output
  if (row) row.output = undefined
  return output
}
