import type { Delta } from '../protocol/delta'
import { isReserved } from '../protocol/reserved-types'
import type { StreamDBError } from '../support/errors'
import type { Inspection } from './types'

type Events = Inspection['events']

const KEPT = 100

/** The last changes of a delta, none of them before position `from`. */
function latestOf({ tables, mark: { position } }: Delta, from: number): Events {
  const first = Math.max(from, position - KEPT)
  const events: Events = []
  for (const [type, table] of tables) {
    if (isReserved(type)) continue
    for (const entry of table.values()) {
      const { key, seq, firstSeq, value } = entry
      if (seq < first || seq >= position) continue
      events.push({
        seq,
        type,
        key,
        operation: !value ? 'delete' : seq === firstSeq ? 'insert' : 'update',
        value,
      })
    }
  }
  return events.sort((a, b) => a.seq - b.seq)
}

/** The latest changes and skipped messages, for `inspect()`. */
export class Recent {
  skipped: StreamDBError[] = []
  #events: Events = []
  /** A delta of all rows, which is searched once someone looks or a row changes. */
  #unsearched: Delta | undefined
  #position = 0

  get events(): Events {
    if (this.#unsearched) this.#events = [...latestOf(this.#unsearched, 0), ...this.#events].slice(-KEPT)
    this.#unsearched = undefined
    return this.#events
  }

  noteError(error: StreamDBError): void {
    if (error.position !== undefined) this.skipped = [...this.skipped.slice(1 - KEPT), error]
  }

  /** Call before the replica takes the delta, which changes the tables of the last whole one. */
  noteDelta(delta: Delta): void {
    if (delta.whole) {
      this.#unsearched = { ...delta, txids: [] }
      this.#events = []
      this.#position = 0
    } else {
      const added = latestOf(delta, this.#position)
      if (added.length) this.#events = [...this.events, ...added].slice(-KEPT)
    }
    this.#position = Math.max(this.#position, delta.mark.position)
  }
}
