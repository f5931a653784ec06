const isVirtual = (field) => field.startsWith('$') || field === '_seq' || field === '_firstSeq'

/** A row without `_seq`, `_firstSeq` and the `$` fields. A missing row stays undefined. */
export const plainRow = (row) =>
  row && Object.fromEntries(Object.entries(row).filter(([field]) => !isVirtual(field)))

/** The plain rows of an array in its order, or of a collection sorted by key. */
export function plainRows(source) {
  if (Array.isArray(source)) return source.map(plainRow)
  return [...source.entries()].sort(([a], [b]) => (a < b ? -1 : 1)).map(([, row]) => plainRow(row))
}

/** The plain rows of a collection, as an object by key. */
export const rowsByKey = (collection) =>
  Object.fromEntries([...collection.entries()].map(([key, row]) => [key, plainRow(row)]))
