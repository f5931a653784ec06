import { countAt, originOf } from '../world/model-server.mjs'
import { Entry } from './entry.mjs'
import { faultOfEvents } from './events.mjs'
import { isMerged } from './intent.mjs'
import { hasHiddenVerdict } from './outbox.mjs'
import { isRestatement, rowId } from './truth.mjs'

/** Every write that the app made. Holds invariant 4. */
export class Ledger {
  #writes = new Map()
  #laterCalls = new Map()
  #lastLanded = new Map()
  #world

  constructor(world) {
    this.#world = world
  }

  add(id, tab, meaning) {
    const madeAt = this.#world.scheduler.now
    const write = new Entry({
      id,
      tab,
      madeAt,
      madeOnCount: tab.db.status.ready ? countAt(tab.db.offset) : -1,
      metStoreFault: !tab.db.status.persistent || undefined,
      madeOnOrigin: originOf(tab.db.offset),
      number: this.#writes.size,
      ...meaning,
    })
    this.#writes.set(id, write)
    return write
  }

  /** Debounced calls that could no longer get into their write go on as one of their own, such as `id+2`. */
  get(id) {
    const write = this.#writes.get(id)
    const [, firstId, part] = (!write && /^(.+)\+(\d+)$/.exec(id)) || []
    const previous = firstId && this.get(firstId)
    if (!previous) return write
    this.#world.note('debounced writes split')
    const { tab, calls, madeAt, number, first = previous } = previous
    return this.add(id, tab, { calls, madeAt, number: number + part / 10_000, first })
  }

  /** A call that has joined a debounced write. It is stored under the write's id and the call's number in its tab. */
  addLaterCall(write, call) {
    const id = `${(write.first ?? write).id}+${String(write.tab.made).padStart(9, '0')}`
    this.#laterCalls.set(id, Object.assign(call, { id, calls: write.calls }))
  }

  laterCall(id) {
    return this.#laterCalls.get(id)
  }

  of(device) {
    return [...this.#writes.values()].filter(({ tab }) => tab.device === device)
  }

  /** Call as a request leaves a tab. Its `writes` have an `id` and, unless a handler is to run them, `events`. */
  sending(request) {
    const world = this.#world
    const { tab, writes, slot } = request
    tab.view.check()
    request.calls = new Map()
    if (!tab.db.status.persistent) tab.device.sentUnrecordedAt = world.scheduler.now
    for (const { id, events } of writes) {
      const write = this.get(id)
      write.wasTried = true
      write.sentByOther ||= write.tab !== tab
      if (!tab.isOpen) continue
      if (tab.view.discards.has(id))
        return world.fail('discarded', `${tab.name} sends ${id}, after its discard`)
      const states = tab.view.statesInThisTask
      const isCancelled = (change) => this.#areCancelled(writes, write, change)
      const faultOf = (applied) => faultOfEvents(world, id, applied, events, isCancelled)
      const fits = ({ applied }) => events && applied.get(id) && !faultOf(applied.get(id))
      const shown = states.find(fits) ?? states[0]
      const applied = shown.applied.get(id)
      // A server may find that a mutator applies, where this device does not.
      if (!events || (write.run && world.config.confirmBy && !applied && !events.length)) continue
      if (!applied) return world.fail('content', `${tab.name} sends ${id}, which it does not show`)
      if (!fits(shown)) return world.fail(...faultOf(applied))
      const calls = write.calls && write.callsIn(shown.outbox.get(id))
      write.sentAs.push({ changes: applied, calls })
      request.calls.set(id, calls)
    }
    if (slot && tab.isOpen) this.#checkSequence(request)
  }

  /** Whether a write and its undo are in one append, and neither's events change this row. */
  #areCancelled(writes, write, row) {
    const isIdle = ({ id }) => {
      const events = writes
        .find((each) => each.id === id)
        ?.events?.filter((event) => rowId(event) === rowId(row))
      return !!events?.length && events.every(isRestatement)
    }
    const undos = writes.filter(({ id }) => this.get(id).reverses === write)
    return isIdle(write) && [...undos, write.reverses ?? []].flat().some(isIdle)
  }

  /** Call when a tab has read the whole reply that accepts these writes. */
  heardAccepted(tab, ids) {
    for (const id of ids) this.get(id).acceptedIn.add(tab)
  }

  /** `count` is the number of its append, and `calls` are the debounced calls that it held. */
  landed(id, count, calls = []) {
    const world = this.#world
    const write = this.get(id)
    const earlier = write.landedAt
    world.log?.(undefined, `${id} lands as append ${count}`)
    const isThere = (at) => at >= world.backend.stream.origin
    if (isThere(earlier)) {
      if (write.blindRetries-- > 0) return world.exempt('blind-retry')
      return world.fail('doubled', `${id} is on the stream twice, in appends ${earlier} and ${count}`)
    }
    for (const call of calls) {
      if (isThere(call.landedAt) && write.callsAreInDoubt) world.exempt('blind-retry')
      else if (isThere(call.landedAt)) world.fail('doubled', `${id} repeats the debounced call ${call.field}`)
      call.landedAt = count
    }
    if (earlier !== undefined) return
    write.landedAt = count
    world.note('writes landed')
    this.#checkOrder(write)
    this.#checkReversal(write)
  }

  /** `saved` has resolved, for a write or for one of its debounced calls. */
  saved(write, call) {
    if (call) call.savedAt = this.#world.scheduler.now
    // A later part of a debounced write has the id of its first call.
    const { id, wasStored, landedAt } = call?.id ? call : (this.laterCall(write.id) ?? write)
    if (!wasStored && landedAt === undefined && !write.cameToNothing && !write.voidedAt)
      this.#world.fail('lost', `${id} is called saved, but no durable commit has held it`)
  }

  /** `confirmed` has resolved. */
  confirmed(write, call) {
    if (
      (call ?? write).landedAt === undefined &&
      !write.cameToNothing &&
      !hasHiddenVerdict(this.#world, write)
    )
      this.#world.fail(
        'lost',
        `${write.id} ${call?.field ?? ''} is called confirmed, but is not on the stream`,
      )
  }

  /** A tab has closed with a working store, or has unloaded where `localStorage` takes its writes. */
  leftInOrder(tab) {
    for (const write of this.of(tab.device)) {
      if (tab.view.discards.has(write.id)) write.discardOwed = true
      if (write.tab !== tab || !tab.view.outbox.has(write.id) || (write.wasCleared && tab.isUntold)) continue
      write.owed = write.wasStored = true
      for (const call of write.calls ?? [])
        Object.assign(call, { savedAt: call.savedAt ?? this.#world.scheduler.now, wasStored: true })
    }
  }

  /** The undo of a counter or a set takes back only its own change, so there must have been one. */
  #checkReversal({ id, reverses, sentAs }) {
    const changes = sentAs.at(-1)?.changes ?? []
    if (!reverses || reverses.landedAt !== undefined || reverses.wasInDoubt) return
    if (changes.some(({ edits }) => edits?.some(isMerged)))
      this.#world.fail('undo', `${id} takes back what ${reverses.id} never did`)
  }

  /** If a try is still on its way under an unused number, the server could take both it and the next number. */
  #checkSequence({ tab, slot, writes }) {
    const world = this.#world
    const taken = world.config.server ? lastPush(world, slot.id) : world.backend.stream.producers.get(slot.id)
    if (taken && (taken.epoch > slot.epoch || (taken.epoch === slot.epoch && taken.seq >= slot.seq - 1)))
      return
    for (const { request: earlier } of world.appendsUnderWay) {
      const { id, epoch, seq } = earlier.slot ?? {}
      const isPrevious = earlier.tab === tab && id === slot.id && epoch === slot.epoch && seq === slot.seq - 1
      const repeated = isPrevious && writes.find(({ id }) => earlier.writes.some((each) => each.id === id))
      if (repeated) world.fail('sequence', `${repeated.id} is on its way under both ${seq} and ${slot.seq}`)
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
    else if ((write.saveFailed || write.first?.saveFailed) && previous.sentByOther)
      world.exempt('order-unsaved')
    else world.fail('order', `${write.id} landed after ${previous.id}, which was made later`)
  }
}

/** The last slot of this producer that a handler has recorded. */
function lastPush({ backend }, id) {
  const pushes = backend.stream.appends
    .slice(backend.stream.origin)
    .flatMap((events) => events.at(-1)?.value?.pushes ?? [])
  return pushes.findLast(({ slot }) => slot.id === id)?.slot
}
