import { excuseForDouble } from './exemptions.mjs'
import { carries } from './truth.mjs'

/** Every write that the app made, and what became of it. Holds invariant 4. */
export class Ledger {
  #writes = new Map()
  #lastLanded = new Map()
  #sawForbidden = new Set()
  #world

  constructor(world) {
    this.#world = world
  }

  /** The server refuses a `forbidden` write every time. */
  add(id, tab, edits, forbidden) {
    const write = {
      ...{ id, tab, edits, forbidden },
      number: this.#writes.size,
      /** How many appends the stream held once it had landed. 0 for a write with no events. */
      landedAt: undefined,
      /** A durable commit has held it, and the user has not cleared the store since. */
      owed: false,
      wasStored: false,
      discarded: false,
      wasSetAside: false,
      /** Its `saved` was rejected. */
      saveFailed: false,
      /** The user cleared the store while it was there. */
      wasCleared: false,
      /** The request that landed it. */
      carrier: undefined,
      /** A tab other than its own has sent it. */
      sentByOther: false,
      /** The server called an append of it a duplicate, because another tab had used the number. */
      numberWasTaken: false,
      /** Retries that the user asked for although told that it may have landed. */
      blindRetries: 0,
    }
    this.#writes.set(id, write)
    return write
  }

  get(id) {
    return this.#writes.get(id)
  }

  of(device) {
    return [...this.#writes.values()].filter(({ tab }) => tab.device === device)
  }

  noteForbidden(device) {
    this.#sawForbidden.add(device)
  }

  /** Notes what the sender of an append could know. */
  sending(request) {
    const { tab, slot } = request
    const { producer } = tab.device.storeChecker
    // A claim with no tries was withdrawn: it says that nothing has landed under that number.
    const isClaimed =
      producer?.tries > 0 && ['id', 'epoch', 'seq'].every((name) => producer[name] === slot[name])
    request.unclaimed = !(isClaimed && request.ids.every((id) => producer.open.includes(id)))
    request.storageFailing = !tab.db.status.persistent
    request.readUpTo = tab.view.furthest
    for (const write of request.ids.map((id) => this.get(id))) write.sentByOther ||= write.tab !== tab
    this.#checkSequence(request)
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

  calledDuplicate({ ids }) {
    for (const write of ids.map((id) => this.get(id))) write.numberWasTaken ||= write.landedAt === undefined
  }

  landed(id, events, count, request) {
    const world = this.#world
    const write = this.get(id)
    world.log?.(undefined, `${id} lands as append ${count}`, `from ${request.tab.name}`)
    if (!carries(events, write.edits))
      world.fail('content', `${id} reached the stream as ${JSON.stringify(events)}`)
    if (write.landedAt !== undefined) {
      const excuse = excuseForDouble(world, write, request)
      if (excuse) return world.note(`exempt: ${excuse}`)
      return world.fail('doubled', `${id} is on the stream twice, in appends ${write.landedAt} and ${count}`)
    }
    write.landedAt = count
    write.carrier = request
    write.sentByOther ||= write.tab !== request.tab
    world.note('writes landed')
    if (write.wasSetAside || write.discarded || write.wasCleared || write.numberWasTaken) return
    const previous = this.#lastLanded.get(write.tab)
    // Another tab cannot wait for a write that the store had no room for, and its claim binds every tab.
    if (write.saveFailed && previous?.sentByOther) return
    if (previous?.number > write.number)
      world.fail('order', `${id} landed after ${previous.id}, which was made later`)
    this.#lastLanded.set(write.tab, write)
  }

  /** `saved` has resolved. */
  saved(write) {
    if (!write.wasStored && write.landedAt === undefined && !write.discarded) {
      this.#world.fail('lost', `${write.id} is called saved, but no durable commit has held it`)
    }
  }

  /** `confirmed` has resolved. */
  confirmed(write) {
    if (write.landedAt === undefined && !write.discarded) {
      this.#world.fail('lost', `${write.id} is called confirmed, but is not on the stream`)
    }
  }

  /** An outbox shows the write as failed or unconfirmed. The reason must be a true one. */
  setAside(write, { state, error, changes }) {
    const { config } = this.#world
    write.wasSetAside = true
    const isPossible = {
      'failed refused': write.forbidden || this.#sawForbidden.has(write.tab.device),
      'failed conflict': write.edits.some(({ path }) => path),
      'unconfirmed unconfirmed': write.landedAt !== undefined || write.numberWasTaken,
      'unconfirmed history-lost': config.snapshots || write.tab.device.sawGone,
    }[`${state} ${error?.code}`]
    if (!isPossible)
      this.#world.fail('reason', `${write.id} is ${state} with the untrue reason ${error?.code}`)
    if (!carries(changes, write.edits))
      this.#world.fail('content', `${write.id} has lost its content in the outbox`)
  }
}
