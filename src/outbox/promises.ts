import { defer } from '../support/async'
import type { Deferred } from '../support/async'
import type { Report, StreamDBError } from '../support/errors'
import { getOrAdd } from '../support/maps'

/** One write. Ignoring either promise is safe. */
export interface Write {
  /** Also its txid. */
  readonly id: string
  /** Resolves once the write is stored on this device. */
  readonly saved: Promise<void>
  /** Resolves once the write is seen on the stream, and rejects if it fails. */
  readonly confirmed: Promise<void>
}

/** The promises that this tab has given to the app, by the id of their call. */
export class WritePromises {
  /** Why a write was set aside, for `db.outbox`. It has the cause, which a stored error lacks. */
  readonly errors = new Map<string, StreamDBError>()
  readonly #unsaved = new Map<string, Deferred>()
  readonly #unconfirmed = new Map<string, Deferred>()
  /** What the app is to hear at the next `deliver`. */
  readonly #due: (() => void)[] = []
  readonly #report: Report

  constructor(report: Report) {
    this.#report = report
  }

  issue(id: string): Write {
    const saved = getOrAdd(this.#unsaved, id, defer<void>)
    const confirmed = getOrAdd(this.#unconfirmed, id, defer<void>)
    return { id, saved: saved.promise, confirmed: confirmed.promise }
  }

  saved(id: string, error?: StreamDBError): void {
    settle(this.#unsaved.get(id), error)
    this.#unsaved.delete(id)
  }

  awaits(id: string): boolean {
    return this.#unconfirmed.has(id)
  }

  /** The calls of one entry fail together, so `onError` hears of them once. */
  fail(ids: readonly string[], error: StreamDBError): void {
    for (const id of ids) {
      this.errors.set(id, error)
      this.#settleLater(this.#unconfirmed, id, error)
    }
    this.#due.push(() => this.#report(error))
  }

  /** The write has left the outbox, so there is nothing more to save. */
  finish(id: string, error?: StreamDBError): void {
    this.errors.delete(id)
    this.#settleLater(this.#unsaved, id, error)
    this.#settleLater(this.#unconfirmed, id, error)
  }

  /** Call after publishing, so that the app finds the view as a promise or an error says it is. */
  deliver(): void {
    for (const tell of this.#due.splice(0)) tell()
  }

  abandonConfirmations(error: StreamDBError): void {
    for (const id of this.#unconfirmed.keys()) this.#settleLater(this.#unconfirmed, id, error)
    this.deliver()
  }

  abandonSaves(error: StreamDBError): void {
    for (const id of this.#unsaved.keys()) this.saved(id, error)
  }

  #settleLater(promises: Map<string, Deferred>, id: string, error: StreamDBError | undefined): void {
    const deferred = promises.get(id)
    if (promises.delete(id)) this.#due.push(() => settle(deferred, error))
  }
}

function settle(deferred: Deferred | undefined, error: StreamDBError | undefined): void {
  if (error) deferred?.reject(error)
  else deferred?.resolve()
}
