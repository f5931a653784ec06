// A page from before a sign-out can come back from a cache, with the user's rows in its `initialSnapshot`. The store is
// gone by then, so a mark outside it says that no snapshot is to be trusted until the server has answered that user again.
import { fnv1a } from '../support/fnv1a'
import type { Host } from '../support/host'
import { withNotes } from '../support/notes'

/** The marks of a worker or a process, which has no `localStorage`. */
const marks = new Set<string>()

/** A snapshot that names no user goes by the latest sign-out of any. */
const keyOf = (store: string, user: string | undefined): string =>
  `${store}:signed-out:${user === undefined ? '' : fnv1a(user) >>> 0}`

export function setSignedOut(host: Host, store: string, user: string | undefined, isOut: boolean): void {
  for (const key of [keyOf(store, user), keyOf(store, undefined)]) {
    if (!host.notes) marks[isOut ? 'add' : 'delete'](key)
    withNotes(host, (notes) => (isOut ? notes.setItem(key, '1') : notes.removeItem(key)))
  }
}

export function isSignedOut(host: Host, store: string, user: string | undefined): boolean {
  const key = keyOf(store, user)
  return marks.has(key) || !!withNotes(host, (notes) => notes.getItem(key))
}
