import { onAbort } from '../support/async'
import type { StreamDBError } from '../support/errors'

/** `check` is the library's own. The others are the app's: a refusal rejects them, and they wake a hidden page. */
export type SyncKind = 'check' | 'preload' | 'sync' | 'resync'

interface SyncRequest {
  ticket: number
  kind: SyncKind
  settle(error?: unknown): void
}

/** Who is waiting to be caught up. A read serves the tickets that were drawn before it began. */
export class SyncRequests {
  latest = 0
  readonly #waiting = new Set<SyncRequest>()
  readonly #onChange: (added?: SyncKind) => void

  constructor(onChange: (added?: SyncKind) => void) {
    this.#onChange = onChange
  }

  has(...kinds: SyncKind[]): boolean {
    return [...this.#waiting].some(({ kind }) => !kinds.length || kinds.includes(kind))
  }

  ask(kind: SyncKind, signal?: AbortSignal): Promise<void> {
    return new Promise((resolve, reject) => {
      signal?.throwIfAborted()
      const settle = (error?: unknown): void => {
        undo()
        this.#waiting.delete(request)
        if (error === undefined) resolve()
        else reject(error as Error)
        this.#onChange()
      }
      const request = { ticket: ++this.latest, kind, settle }
      const undo = onAbort(signal, () => settle(signal?.reason))
      this.#waiting.add(request)
      this.#onChange(kind)
    })
  }

  /** `rebuiltTicket` is the latest ticket when the last finished rebuild began. */
  serve(ticket: number, rebuiltTicket: number): void {
    this.#settle((request) => request.ticket <= (request.kind === 'resync' ? rebuiltTicket : ticket))
  }

  servePreloads(): void {
    this.#settle(({ kind }) => kind === 'preload')
  }

  refuseResyncs(error: StreamDBError): void {
    this.#settle(({ kind }) => kind === 'resync', error)
  }

  refuse(ticket: number, error: StreamDBError, checksToo = false): void {
    this.#settle((request) => (checksToo || request.kind !== 'check') && request.ticket <= ticket, error)
  }

  #settle(matches: (request: SyncRequest) => boolean, error?: StreamDBError): void {
    for (const request of [...this.#waiting].filter(matches)) request.settle(error)
  }
}
