import { carries } from './intent.mjs'

/** One write that the app made, and all that has become of it. */
class Entry {
  /** How many appends the stream held once it had landed. 0 for a write with no events. */
  landedAt = undefined
  /** A durable commit has held it, and the user has not cleared the store since. */
  owed = false
  wasStored = false
  /** Its `saved` was rejected. */
  saveFailed = false
  /** The user cleared the store while it was there. */
  wasCleared = false
  /** A request has carried it, or a tab has said that one was about to. */
  wasTried = false
  /** A tab other than its own has sent it. */
  sentByOther = false
  /** The tabs that have heard the server accept it. */
  acceptedIn = new Set()
  wasSetAside = false
  discarded = false
  discardedAt = undefined
  /** A commit has removed it for that discard. */
  discardStored = false
  /** Retries that the app asked for although told that it may have landed. */
  blindRetries = 0

  /** The server refuses a `forbidden` write every time. */
  constructor(details) {
    Object.assign(this, details)
  }
}

/** Every write that the app made. Holds invariant 4. */
export class Ledger {
  #writes = new Map()
  #lastLanded = new Map()
  #world

  constructor(world) {
    this.#world = world
  }

  add(id, tab, changes, forbidden) {
    const madeAt = this.#world.scheduler.now
    const write = new Entry({ id, tab, changes, forbidden, madeAt, number: this.#writes.size })
    this.#writes.set(id, write)
    return write
  }

  get(id) {
    return this.#writes.get(id)
  }

  of(device) {
    return [...this.#writes.values()].filter(({ tab }) => tab.device === device)
  }

  /** Call as a request with writes leaves a tab. */
  sending(request) {
    const { tab, ids, slot } = request
    if (tab.dead) return
    for (const write of ids.map((id) => this.get(id))) {
      write.wasTried = true
      write.sentByOther ||= write.tab !== tab
      if (tab.view.discards.has(write.id))
        this.#world.fail('discarded', `${tab.name} sends ${write.id}, which it knows was discarded`)
    }
    if (slot) this.#checkSequence(request)
  }

  /** Call when a tab has read the whole reply that accepts its request. */
  heardAccepted({ tab, ids }) {
    for (const id of ids) this.get(id).acceptedIn.add(tab)
  }

  landed(id, events, count, request) {
    const world = this.#world
    const write = this.get(id)
    world.log?.(undefined, `${id} lands as append ${count}`, `from ${request.tab.name}`)
    if (!carries(events, write.changes))
      world.fail('content', `${id} reached the stream as ${JSON.stringify(events)}`)
    if (write.landedAt !== undefined) {
      if (write.blindRetries-- > 0) return world.exempt('blind-retry')
      return world.fail('doubled', `${id} is on the stream twice, in appends ${write.landedAt} and ${count}`)
    }
    write.landedAt = count
    world.note('writes landed')
    this.#checkOrder(write)
  }

  /** `saved` has resolved. */
  saved(write) {
    if (!write.wasStored && write.landedAt === undefined)
      this.#world.fail('lost', `${write.id} is called saved, but no durable commit has held it`)
  }

  /** `confirmed` has resolved. */
  confirmed(write) {
    if (write.landedAt === undefined)
      this.#world.fail('lost', `${write.id} is called confirmed, but is not on the stream`)
  }

  /** If a try is still on its way under an unused number, the server could take both it and the next number. */
  #checkSequence({ tab, slot, ids }) {
    const world = this.#world
    const taken = world.backend.stream.producers.get(slot.id)
    if (taken && (taken.epoch > slot.epoch || (taken.epoch === slot.epoch && taken.seq >= slot.seq - 1)))
      return
    for (const { request: earlier } of world.appendsUnderWay) {
      const { id, epoch, seq } = earlier.slot ?? {}
      const isPrevious = earlier.tab === tab && id === slot.id && epoch === slot.epoch && seq === slot.seq - 1
      const repeated = isPrevious && ids.find((each) => earlier.ids.includes(each))
      if (repeated) world.fail('sequence', `${repeated} is on its way under both ${seq} and ${slot.seq}`)
    }
  }

  #checkOrder(write) {
    const world = this.#world
    const previous = this.#lastLanded.get(write.tab)
    if (!previous || previous.number < write.number) {
      // A retry goes after all others, so it says nothing of the writes that were made after it.
      if (!write.wasSetAside) this.#lastLanded.set(write.tab, write)
    } else if (write.wasSetAside || write.discarded) world.exempt('order-set-aside')
    else if (write.wasCleared) world.exempt('order-cleared')
    else if (write.saveFailed && previous.sentByOther) world.exempt('order-unsaved')
    else world.fail('order', `${write.id} landed after ${previous.id}, which was made later`)
  }
}
