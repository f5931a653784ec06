import type { StreamDBError } from '../support/errors'
import { Waiters } from '../support/waiters'

/**
 * `check` and `fresh` are the library's own, and no cache may answer a `fresh` one. The others are the
 * app's: a refusal rejects them, they cut a backoff short, and they wake a hidden page.
 */
export type SyncKind = 'check' | 'fresh' | 'preload' | 'sync' | 'resync'

export const isFromApp = (kind: SyncKind): boolean => kind !== 'check' && kind !== 'fresh'

interface SyncRequest {
  ticket: number
  kind: SyncKind
}

const isServed = ({ kind, ticket }: SyncRequest, read: number, rebuilt: number): boolean =>
  ticket <= (kind === 'resync' ? rebuilt : read)

/**
 * Who is waiting to be caught up. Each request draws the next ticket, and a read notes the latest
 * ticket when it begins. It then serves only those up to that one, since its answer may have left the
 * server before a later request was made. A `resync` is served by a rebuild in the same way.
 */
export class SyncRequests {
  latest = 0
  readonly #waiting = new Waiters<SyncRequest>(() => this.#onChange())
  readonly #onChange: (added?: SyncKind) => void

  constructor(onChange: (added?: SyncKind) => void) {
    this.#onChange = onChange
  }

  has(...kinds: SyncKind[]): boolean {
    return this.#waiting.some(({ kind }) => !kinds.length || kinds.includes(kind))
  }

  /** Whether a request would be left after `serve`. A `preload` needs no read of its own. */
  outlast(ticket: number, rebuiltTicket: number): boolean {
    return this.#waiting.some((each) => each.kind !== 'preload' && !isServed(each, ticket, rebuiltTicket))
  }

  ask(kind: SyncKind, signal?: AbortSignal): Promise<void> {
    const served = this.#waiting.add({ ticket: ++this.latest, kind }, signal)
    if (!signal?.aborted) this.#onChange(kind)
    return served
  }

  /** `rebuiltTicket` is the latest ticket when the last finished rebuild began. */
  serve(ticket: number, rebuiltTicket: number): void {
    this.#waiting.settle((request) => isServed(request, ticket, rebuiltTicket))
  }

  servePreloads(): void {
    this.#waiting.settle(({ kind }) => kind === 'preload')
  }

  refuseResyncs(error: StreamDBError, ticket: number): void {
    this.#waiting.settle((request) => request.kind === 'resync' && request.ticket <= ticket, error)
  }

  refuse(ticket: number, error: StreamDBError, ownToo = false): void {
    this.#waiting.settle((request) => (ownToo || isFromApp(request.kind)) && request.ticket <= ticket, error)
  }
}
