import { onAbort } from '../support/async'
import type { StreamDBError } from '../support/errors'

/** `check` is the library's own. The others are the app's: a refusal rejects them, and they wake a hidden page. */
export type DemandKind = 'check' | 'preload' | 'sync' | 'resync'

interface Demand {
  ticket: number
  kind: DemandKind
  settle(error?: unknown): void
}

/** Who is waiting to be caught up. A read serves the tickets that were drawn before it began. */
export class Demands {
  latest = 0
  readonly #waiting = new Set<Demand>()
  readonly #onChange: (added?: DemandKind) => void

  constructor(onChange: (added?: DemandKind) => void) {
    this.#onChange = onChange
  }

  has(...kinds: DemandKind[]): boolean {
    return [...this.#waiting].some(({ kind }) => !kinds.length || kinds.includes(kind))
  }

  ask(kind: DemandKind, signal?: AbortSignal): Promise<void> {
    return new Promise((resolve, reject) => {
      signal?.throwIfAborted()
      const settle = (error?: unknown): void => {
        undo()
        this.#waiting.delete(demand)
        if (error === undefined) resolve()
        else reject(error as Error)
        this.#onChange()
      }
      const demand = { ticket: ++this.latest, kind, settle }
      const undo = onAbort(signal, () => settle(signal?.reason))
      this.#waiting.add(demand)
      this.#onChange(kind)
    })
  }

  /** `rebuiltTicket` is the latest ticket when the last finished rebuild began. */
  serve(ticket: number, rebuiltTicket: number): void {
    this.#settle((demand) => demand.ticket <= (demand.kind === 'resync' ? rebuiltTicket : ticket))
  }

  servePreloads(): void {
    this.#settle(({ kind }) => kind === 'preload')
  }

  refuseResyncs(error: StreamDBError): void {
    this.#settle(({ kind }) => kind === 'resync', error)
  }

  refuse(ticket: number, error: StreamDBError, checksToo = false): void {
    this.#settle((demand) => (checksToo || demand.kind !== 'check') && demand.ticket <= ticket, error)
  }

  #settle(matches: (demand: Demand) => boolean, error?: StreamDBError): void {
    for (const demand of [...this.#waiting].filter(matches)) demand.settle(error)
  }
}
