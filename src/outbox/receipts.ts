import { defer, getOrAdd } from '../support/async'
import type { Deferred } from '../support/async'
import type { StreamDBError } from '../support/errors'

/** One write. Ignoring either promise is safe. */
export interface Write {
  /** Also its txid. */
  readonly id: string
  /** Resolves once the write is stored on this device. */
  readonly saved: Promise<void>
  /** Resolves once the write is seen on the stream, and rejects if it fails. */
  readonly confirmed: Promise<void>
}

/** The promises of the writes made in this tab. */
export class Receipts {
  readonly #unsaved = new Map<string, Deferred>()
  readonly #unconfirmed = new Map<string, Deferred>()
  /** Why a write was set aside, with the cause that a stored error lacks. */
  readonly errors = new Map<string, StreamDBError>()

  issue(id: string): Write {
    const saved = getOrAdd(this.#unsaved, id, defer<void>)
    const confirmed = getOrAdd(this.#unconfirmed, id, defer<void>)
    return { id, saved: saved.promise, confirmed: confirmed.promise }
  }

  saved(id: string, error?: StreamDBError): void {
    settle(this.#unsaved, id, error)
  }

  fail(id: string, error: StreamDBError): void {
    this.errors.set(id, error)
    settle(this.#unconfirmed, id, error)
  }

  /** The write has left the outbox, so there is nothing more to save. */
  finish(id: string, error?: StreamDBError): void {
    this.errors.delete(id)
    settle(this.#unsaved, id, error)
    settle(this.#unconfirmed, id, error)
  }

  abandonConfirmations(error: StreamDBError): void {
    for (const id of this.#unconfirmed.keys()) settle(this.#unconfirmed, id, error)
  }

  abandonSaves(error: StreamDBError): void {
    for (const id of this.#unsaved.keys()) this.saved(id, error)
  }
}

function settle(promises: Map<string, Deferred>, id: string, error: StreamDBError | undefined): void {
  if (error) promises.get(id)?.reject(error)
  else promises.get(id)?.resolve()
  promises.delete(id)
}
