// The rows of `initialSnapshot`. HTML is rendered and hydrated from these, whatever the database has loaded since.
import type { Fields } from '../protocol/json'

const initialRows = new WeakMap<object, Fields[]>()

export function setInitialRows(collection: object, rows: Fields[]): void {
  initialRows.set(collection, rows)
}

export const initialRowsOf = (collection: object): Fields[] | undefined => initialRows.get(collection)
