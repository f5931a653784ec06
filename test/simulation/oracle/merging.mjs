import { fold, isRestatement, plainFold, rowId, same, show, Truth } from './truth.mjs'
import { countAt } from '../world/model-server.mjs'

/** Holds the rules for restatements: plain readers are told the result of a race, and of nothing else. */
export class Merging {
  /** For each row that a plain reader has wrong: the append whose sender owes it a restatement. */
  #debts = new Map()
  /** `device row`, for each row that an event of that device left wrong for a plain reader. */
  #races = new Set()
  #plain
  #world

  constructor(world) {
    this.#world = world
    this.#plain = new Truth(world.backend.stream.appends, plainFold)
  }

  /** Call just before the server appends a tab's request. */
  accepted(request) {
    const { truth, ledger } = this.#world
    const [rows, plain] = [new Map(truth.latest), new Map(this.#plain.latest)]
    for (const event of request.events) {
      const id = rowId(event)
      const write = ledger.get(event.headers.txid)
      if (!write) this.#world.note('restatements')
      const agreed = same(rows.get(id)?.value, plain.get(id)?.value)
      fold(rows, event)
      plainFold(plain, event)
      if (same(rows.get(id)?.value, plain.get(id)?.value)) continue
      this.#world.note('races')
      this.#races.add(`${request.tab.device.name} ${id}`)
      // A `tag` event carries only some fields, so it cannot take over what was owed for the others.
      const earlier = agreed || event.type !== 'tag' ? [] : this.#debts.get(id)
      this.#debts.set(id, [...(earlier ?? []), { request, write }])
    }
  }

  /** Call when a tab sends an event that belongs to no write of the app's. */
  sendsUnasked({ name, device, db }, event) {
    const world = this.#world
    const id = rowId(event)
    if (!isRestatement(event)) {
      const merged = world.truth.rowsAfter(countAt(db.offset)).get(id)?.value
      if (merged && !world.isValid(merged) && world.isValid(event.value)) world.note('merged rows repaired')
      else world.fail('content', `${name} appends what the app never wrote: ${JSON.stringify(event)}`)
    }
    if (this.#races.has(`${device.name} ${id}`)) return
    // No other tab can tell whether a try that is on record was made.
    const couldHaveRaced = (write) =>
      device.skippedAt >= write.madeAt && write.wasTried && write.mayChange(id)
    if (world.ledger.of(device).some(couldHaveRaced)) world.exempt('restated-unseen')
    else world.fail('restatement', `${name} restates ${id}, though no event of its device raced`)
  }

  /** The rows that a plain reader has wrong, each with the exemption that allows it, if any. */
  disagreements() {
    const [rows, plain] = [this.#world.truth.latest, this.#plain.latest]
    return [...this.#debts].flatMap(([id, debts]) => {
      const [ours, theirs] = [rows.get(id)?.value, plain.get(id)?.value]
      if (same(ours, theirs)) return []
      const message = `A plain reader has ${id} as ${show(theirs)}, not ${show(ours)}`
      return { message, exemption: debts.map((debt) => this.#whyUnpaid(debt)).find(Boolean) }
    })
  }

  #whyUnpaid({ request: { tab, sentAt, origin }, write }) {
    const { stream } = this.#world.backend
    if (stream.closed) return 'unrestated-closed'
    if (origin < stream.origin && write?.landedAt < stream.origin) return 'unrestated-copy'
    if (write?.discarded) return 'unrestated-discard'
    if (tab.device.forgotAt >= (write?.madeAt ?? sentAt) || (write && !write.wasStored && !tab.isOpen))
      return 'unrestated-store'
    return undefined
  }
}
