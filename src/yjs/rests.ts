import * as Y from 'yjs'
import { ignore } from '../support/async'
import type { Calls } from './calls'
import type { Content } from './content'
import { MANY_ROWS, TOO_MANY_ROWS } from './merging'
import { headKey, TEXT } from './rows'
import { fieldText } from './seed'
import type { Watch } from './watch'

/** Typing rests after this long. Other devices wait longer, and act only if the typist's has not. */
const REST_MS = { own: 1000, others: 5000 }

/** Has a document tidied when typing rests. */
export class Rests {
  readonly #calls: Calls
  readonly #key: string
  readonly #content: Content
  readonly #watch: Watch
  #hasTyped = false
  #hasDeleted = false
  #cancel: () => void = ignore

  constructor(calls: Calls, key: string, content: Content, watch: Watch) {
    this.#calls = calls
    this.#key = key
    this.#content = content
    this.#watch = watch
  }

  typed(change: Uint8Array): void {
    this.#hasDeleted ||= Y.decodeUpdate(change).ds.clients.size > 0
    this.#hasTyped = true
    this.#wait(REST_MS.own)
  }

  changed(): void {
    if (!this.#hasTyped) this.#wait(REST_MS.others)
  }

  /**
   * Does now what this tab's own typing has left to do, as the user has left. A handler also drops what they deleted,
   * so that no later reader is sent it. That sends the whole document to the present ones, which is too much for a rest.
   */
  finish(): void {
    if (this.#hasDeleted && this.#calls.tab.settings.server) {
      this.#hasTyped = this.#hasDeleted = false
      this.#calls.tidy(this.#key, 'all')
    } else if (this.#hasTyped) this.#rest()
    this.stop()
  }

  stop(): void {
    this.#cancel()
  }

  #wait(ms: number): void {
    this.#cancel()
    this.#cancel = this.#calls.tab.host.after(ms, () => this.#rest())
  }

  #rest(): void {
    const { shape, tab } = this.#calls
    const { rows, doc } = this.#content
    const { parent } = this.#watch
    const hasTyped = this.#hasTyped
    this.#hasTyped = false
    // Another tab has typed, and will see to it. Or this user's calls are refused, and one more would be too.
    if (!hasTyped && this.#calls.holds(this.#key)) return
    if (!parent) {
      // On a plain stream, an edit that raced with the row's deletion lands after it.
      if (!tab.settings.server && this.#watch.keys().length) this.#calls.tidy(this.#key)
      return
    }
    const isStale =
      shape.text !== undefined &&
      (hasTyped || !!this.#watch.row(headKey(this.#key))) &&
      doc.getText(TEXT).toString() !== fieldText(shape, this.#key, parent)
    // A plain stream keeps the merged rows too, so merging there only spares the devices' stores, and is rare.
    const isDue = tab.settings.server
      ? rows.size >= MANY_ROWS
      : rows.size >= TOO_MANY_ROWS && !this.#calls.edits(this.#key).length
    const merges = hasTyped && isDue
    if (isStale || merges) this.#calls.tidy(this.#key, merges && !tab.settings.server ? 'some' : undefined)
  }
}
