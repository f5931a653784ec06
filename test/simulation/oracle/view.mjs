import { countAt } from '../world/model-server.mjs'
import { isStaleRebuild } from './exemptions.mjs'
import { applyEdits, COLLECTIONS, same, show } from './truth.mjs'

export const isPending = ({ state }) => state === 'queued' || state === 'sent'

/** Checks each state that one tab publishes, through the public API. Holds invariants 1 and 3. */
export class ViewChecker {
  /** The outbox's rows at the last check, by id. */
  outbox = new Map()
  /** The most appends that it has ever shown. */
  furthest = 0
  #world
  #tab
  #offset = '-1'
  #showed = false

  constructor(world, tab) {
    this.#world = world
    this.#tab = tab
  }

  /** An offset can move with no change to any row, and so with no event. */
  checkIfMoved() {
    if (this.#tab.db.offset !== this.#offset) this.check()
  }

  check() {
    const { db, dead, closing, writing } = this.#tab
    if (dead || closing || writing || this.#world.failure) return
    const outbox = new Map(db.outbox.entries())
    const count = countAt(db.offset)
    // Rows are committed just before the collections are marked ready.
    const shows = db.collections.notes.status === 'ready'
    if (db.offset !== this.#offset) this.#world.log?.(this.#tab, 'is at', db.offset)
    if (count < countAt(this.#offset) && this.#showed) this.#wentBack(count)
    this.#offset = db.offset
    this.#showed = shows
    this.furthest = Math.max(this.furthest, count)
    this.#checkOutbox(outbox, count)
    this.outbox = outbox
    const pending = [...outbox.values()].filter(isPending).sort((a, b) => a._seq - b._seq)
    const isEarly = !shows && !this.#difference(0, pending)
    const difference = !isEarly && this.#difference(count, pending)
    if (difference) {
      const overlay = pending.length ? ` plus ${pending.map(({ id }) => id)}` : ''
      this.#world.fail(
        pending.length ? 'view' : 'rows',
        `${this.#tab.name} at append ${count}${overlay} ${difference}`,
      )
    }
  }

  #wentBack(count) {
    if (isStaleRebuild(this.#tab, count + 1)) this.#world.note('exempt: stale rebuild')
    else this.#world.fail('rows', `${this.#tab.name} went back from ${this.#offset} to append ${count}`)
  }

  #checkOutbox(outbox, count) {
    const world = this.#world
    const { name } = this.#tab
    for (const [id, row] of outbox) {
      if (this.outbox.get(id)?.state === row.state) continue
      world.log?.(this.#tab, `shows ${id} as ${row.state}`, row.error?.code)
      if (!isPending(row)) world.ledger.setAside(world.ledger.get(id), row)
    }
    for (const [id, row] of this.outbox) {
      if (outbox.has(id)) continue
      world.log?.(this.#tab, `drops ${id}`)
      const { discarded, landedAt } = world.ledger.get(id)
      if (discarded) continue
      if (landedAt === undefined)
        world.fail('lost', `${id} left the outbox of ${name}, and is not on the stream`)
      // With confirmBy 'key', anyone's event on the row counts as the echo.
      else if (landedAt > count && isPending(row) && world.config.confirmBy !== 'key') {
        if (isStaleRebuild(this.#tab, landedAt)) world.note('exempt: stale rebuild')
        else
          world.fail(
            'echo',
            `${id} left the view of ${name} at append ${count}, before its echo in ${landedAt}`,
          )
      }
    }
  }

  #difference(count, pending) {
    const { truth, ledger } = this.#world
    const { collections } = this.#tab.db
    const confirmed = truth.rowsAfter(count)
    const expected = pending.length ? new Map(confirmed) : confirmed
    for (const { id } of pending) applyEdits(expected, ledger.get(id).edits)
    let size = 0
    for (const [id, entry] of expected) {
      const collection = collections[COLLECTIONS[entry.type]]
      if (!collection) continue
      size++
      const row = collection.get(entry.key)
      if (!same(row, entry.value)) return `shows ${id} as ${show(row)}, not ${show(entry.value)}`
      if (row.$hasPendingWrites !== (entry !== confirmed.get(id)))
        return `has the wrong $hasPendingWrites on ${id}`
    }
    const shown = collections.notes.size + collections.tags.size
    return shown === size ? undefined : `shows ${shown} rows, not ${size}`
  }
}
