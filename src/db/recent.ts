import { wireValue } from '../protocol/delta'
import type { Delta } from '../protocol/delta'
import type { StreamDBError } from '../support/errors'
import type { Inspection } from './types'

const KEPT = 100

/** The latest changes and skipped messages, for `inspect()`. */
export class Recent {
  events: Inspection['events'] = []
  skipped: StreamDBError[] = []

  noteError(error: StreamDBError): void {
    if (error.position !== undefined) this.skipped = [...this.skipped.slice(1 - KEPT), error]
  }

  noteDelta({ tables, mark, whole }: Delta): void {
    const from = Math.max(mark.position - KEPT, whole ? 0 : (this.events.at(-1)?.seq ?? -1) + 1)
    const added: Inspection['events'] = []
    for (const [type, table] of tables) {
      for (const entry of table.values()) {
        if (entry.seq < from) continue
        const { key, seq, firstSeq } = entry
        const value = wireValue(entry)
        added.push({
          seq,
          type,
          key,
          operation: !value ? 'delete' : seq === firstSeq ? 'insert' : 'update',
          value,
        })
      }
    }
    if (!added.length && !whole) return
    this.events = [...(whole ? [] : this.events), ...added.sort((a, b) => a.seq - b.seq)].slice(-KEPT)
  }
}
