// WebKit drops a transaction that an unloading page begins, and Firefox does when its tab closes. A write to
// `localStorage` survives both, so such a page leaves its note there too, for the next exchange of any tab.
import type { Host } from '../support/host'
import { withNotes } from '../support/notes'
import { nameOf } from './adapter'
import type { StoreRef, StoreUser } from './adapter'

/** Marks an adapter's `open`. An app that wraps it may be encrypting, and then nothing may go anywhere else. */
export const STORES_PLAIN_TEXT = Symbol.for('streamdb.storesPlainText')

const INFIX = ':unsaved:'
const TRIED = ':tried'
/** How the quote that begins a user's tag is encoded. */
const TAGGED = '%22'

/** No user's tag begins with another's, and none holds `INFIX`. A page that did not know its user leaves none. */
const tagOf = (user: string | undefined): string =>
  user === undefined ? '' : encodeURIComponent(JSON.stringify(user))

/** The notes of one store. Where `localStorage` is missing, denied or full there are none. */
export class RescueNotes {
  readonly #host: Host
  readonly #prefix: string
  readonly #mayWrite: boolean
  readonly #user: StoreUser | undefined
  #ownId: string | undefined

  constructor(store: StoreRef) {
    this.#host = store.host
    this.#prefix = nameOf(store) + INFIX
    this.#user = store.user
    this.#mayWrite = Reflect.has(Reflect.get(store.adapter, 'open'), STORES_PLAIN_TEXT)
  }

  get #key(): string {
    return this.#prefix + tagOf(this.#user?.id) + (this.#ownId ??= this.#host.id())
  }

  /** The user's notes and those that name no user, by key. */
  read(user = this.#user?.id): Map<string, string> {
    const has = (key: string, tag: string): boolean => key.startsWith(this.#prefix + tag)
    const keys = keysIn(this.#host).filter((key) =>
      has(key, TAGGED) ? user !== undefined && has(key, tagOf(user)) : has(key, ''),
    )
    return new Map(keys.map((key) => [key, withNotes(this.#host, (notes) => notes.getItem(key)) ?? '']))
  }

  /** A page that left before it knew its user counts as the last user's. Call before another one reads the notes. */
  attributeTo(user: string): void {
    for (const [key, text] of this.read()) {
      const rest = key.slice(this.#prefix.length)
      if (rest.startsWith(TAGGED)) continue
      withNotes(this.#host, (notes) => {
        notes.setItem(this.#prefix + tagOf(user) + rest, text)
        notes.removeItem(key)
      })
    }
  }

  /** Replaces this tab's note, and returns it as `read` would. */
  write(text: string): Map<string, string> {
    const key = this.#key
    if (this.#mayWrite) withNotes(this.#host, (notes) => notes.setItem(key, text))
    return new Map([[key, text]])
  }

  /** Replaces this tab's note of its `tried` marks. That holds only ids and offsets, so it is left for any adapter. */
  writeTried(text: string): void {
    withNotes(this.#host, (notes) => notes.setItem(this.#key + TRIED, text))
  }

  /** Leaves only the notes of `tried` marks. */
  removeWrites(): void {
    this.remove(new Map([...this.read()].filter(([key]) => !key.endsWith(TRIED))))
  }

  /** Leaves a note that has been replaced since it was read. */
  remove(read = this.read()): void {
    for (const [key, text] of read)
      withNotes(this.#host, (notes) => notes.getItem(key) === text && notes.removeItem(key))
  }
}

/** The names of the stores that have notes. A page may have left one before its store was first opened. */
export function notedStores(host: Host): string[] {
  return keysIn(host).flatMap((key) => (key.includes(INFIX) ? key.slice(0, key.lastIndexOf(INFIX)) : []))
}

function keysIn(host: Host): string[] {
  return (
    withNotes(host, (notes) => Array.from({ length: notes.length }, (_, at) => notes.key(at) ?? '')) ?? []
  )
}
