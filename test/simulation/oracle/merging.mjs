import { land } from './intent.mjs'
import { fold, isRestatement, plainFold, rowId, same, show, Truth } from './truth.mjs'

/** A row in which a peer has just changed every field. */
const RACED_ROW = {
  ...{ a: 'peer', b: 'peer', deep: { x: 'peer', y: 'peer' } },
  ...{ likes: 1000, labels: ['peer', 'red'] },
}

/** Holds the rules for rows that several people edit: no edit is lost, and plain readers are told the result. */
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
      else if (!isRestatement(event)) this.#checkMeaning(write, event, rows.get(id)?.value)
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
  sendsUnasked({ name, device }, event) {
    const world = this.#world
    const id = rowId(event)
    if (!isRestatement(event))
      return world.fail('content', `${name} appends what the app never wrote: ${JSON.stringify(event)}`)
    if (this.#races.has(`${device.name} ${id}`)) return
    const couldHaveRaced = ({ changes, madeAt, wasTried }) =>
      wasTried && device.skippedAt >= madeAt && changes.some((change) => rowId(change) === id)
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

  #whyUnpaid({ request: { tab, sentAt }, write }) {
    if (write?.discarded) return 'unrestated-discard'
    if (tab.device.forgotAt >= (write?.madeAt ?? sentAt) || (write && !write.wasStored && !tab.isOpen))
      return 'unrestated-store'
    return undefined
  }

  /**
   * An event must do to a row what the app meant, and no more: to the row that it meets, and to one that it
   * might have met. Tabs are held to the fold of these events, so no confirmed edit is lost and counters add up.
   */
  #checkMeaning(write, event, met) {
    const { type, key } = event
    const id = rowId(event)
    for (const value of [met, RACED_ROW]) {
      const meant = new Map(value ? [[id, { type, key, value }]] : [])
      const done = new Map(meant)
      land(
        meant,
        write.changes.filter((change) => rowId(change) === id),
      )
      fold(done, event)
      const [wanted, got] = [meant.get(id)?.value, done.get(id)?.value]
      if (!same(wanted, got))
        this.#world.fail('merge', `${write.id} turns ${show(value)} into ${show(got)}, not ${show(wanted)}`)
    }
  }
}
