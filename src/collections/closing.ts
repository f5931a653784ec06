// Edits that wait outside the outbox, such as paced ones, must be written before their database closes.

/** Nothing if there was no edit to write. */
type LastWork = Promise<unknown> | undefined

/** Here a database is known by its view, which all its collections share. */
const databases = new WeakMap<object, object>()
const listeners = new WeakMap<object, Set<() => LastWork>>()
const open = new WeakSet<object>()
let openCount = 0

export function setDatabaseOf(collection: object, database: object): void {
  databases.set(collection, database)
  if (!open.has(database)) openCount++
  open.add(database)
}

export function noteClosed(collection: object): void {
  const database = databaseOf(collection)
  if (database && open.delete(database)) openCount--
}

export const isOnlyOpenDatabase = (database: object): boolean => openCount === 1 && open.has(database)

/** The same object for all collections of one database, and nothing for a collection that is not ours. */
export const databaseOf = (collection: object): object | undefined => databases.get(collection)

/** Calls `finish` when the database is about to close. Returns the undo. */
export function beforeClosing(database: object, finish: () => LastWork): () => void {
  const waiting = listeners.get(database) ?? new Set()
  listeners.set(database, waiting.add(finish))
  return () => void waiting.delete(finish)
}

/** Starts the last writes to a database. Returns the work that a close would cut short. */
export function announceClosing(database: object): LastWork[] {
  return [...(listeners.get(database) ?? [])].map((finish) => finish())
}
