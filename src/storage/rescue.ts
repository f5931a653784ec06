// WebKit drops a transaction that an unloading page begins, and Firefox does when its tab closes. A write to
// `localStorage` survives both, so such a page leaves its note there too, for the next exchange of any tab.
import type { Host, Notes } from '../support/host'
import { storeName } from './adapter'
import type { StorageAdapter } from './adapter'

/** Marks an adapter's `open`. An app that wraps it may be encrypting, and then nothing may go anywhere else. */
export const STORES_PLAIN_TEXT = Symbol.for('streamdb.storesPlainText')

/** The notes of one store. Where `localStorage` is missing, denied or full there are none. */
export class RescueNotes {
  readonly #host: Host
  readonly #prefix: string
  readonly #mayWrite: boolean
  #ownKey: string | undefined

  constructor(host: Host, adapter: StorageAdapter, stream: string) {
    this.#host = host
    this.#prefix = `${storeName(adapter.name, stream)}:unsaved:`
    this.#mayWrite = Reflect.has(Reflect.get(adapter, 'open'), STORES_PLAIN_TEXT)
  }

  /** By key. */
  read(): Map<string, string> {
    const found = new Map<string, string>()
    this.#use((notes) => {
      for (let index = 0; index < notes.length; index++) {
        const key = notes.key(index)
        if (key?.startsWith(this.#prefix)) found.set(key, notes.getItem(key) ?? '')
      }
    })
    return found
  }

  /** Replaces this tab's note, and returns it as `read` would. */
  write(text: string): Map<string, string> {
    const key = (this.#ownKey ??= this.#prefix + this.#host.id())
    if (this.#mayWrite) this.#use((notes) => notes.setItem(key, text))
    return new Map([[key, text]])
  }

  /** Leaves a note that has been replaced since it was read. */
  remove(read = this.read()): void {
    for (const [key, text] of read) this.#use((notes) => notes.getItem(key) === text && notes.removeItem(key))
  }

  #use(work: (notes: Notes) => unknown): void {
    try {
      if (this.#host.notes) work(this.#host.notes())
    } catch {
      // The inbox is then all there is.
    }
  }
}
