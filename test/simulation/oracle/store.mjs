import { countAt, originOf } from '../world/model-server.mjs'
import { holdsRows, StoreReader } from './format.mjs'
import { checkRetirement } from './outbox.mjs'
import { same, show, VOIDED } from './truth.mjs'

/** Reads one device's store after every commit. Holds invariant 2. */
export class StoreChecker {
  /** What the store held at the last commit: the ids of the app's writes, and how many appends its rows cover. */
  writeIds = new Set()
  /** The same for the later calls of debounced writes. */
  callIds = new Set()
  count = undefined
  changedAt = -Infinity
  #mark
  /** The furthest echo of a write that has left. Older rows would show neither the write nor its echo. */
  #retiredUpTo = 0
  #reader = new StoreReader()
  #world
  #device

  constructor(world, device) {
    this.#world = world
    this.#device = device
  }

  committed(before, records, { tab, durable }) {
    const { ledger, log } = this.#world
    if (records !== before) {
      const [earlierIds, earlierCalls, old] = [this.writeIds, this.callIds, this.#mark]
      this.changedAt = this.#world.scheduler.now
      this.#read(records)
      const mark = this.#mark
      log?.(
        tab,
        'stored',
        `rows ${mark ? `${mark.lineage % 1e8}@${this.count}` : 'none'}, writes [${[...this.writeIds, ...this.callIds]}]`,
      )
      if (mark && old) this.#checkFollows(old, mark)
      if (mark && (!same(old, mark) || rowsDiffer(before, records))) this.#checkRows(records)
      for (const id of earlierIds) if (!this.writeIds.has(id)) this.#left(ledger.get(id))
      for (const id of earlierCalls) if (!this.callIds.has(id)) this.#callLeft(ledger.laterCall(id))
      for (const id of this.writeIds) if (!earlierIds.has(id)) this.#entered(ledger.get(id), tab)
    }
    if (!durable) return
    for (const id of this.writeIds) Object.assign(ledger.get(id), { owed: true, wasStored: true })
    for (const id of this.callIds) ledger.laterCall(id).wasStored = true
  }

  /** The user has cleared the store. */
  cleared() {
    this.#retiredUpTo = 0
    this.#device.lostRecords = true
    for (const write of this.#world.ledger.of(this.#device)) {
      write.wasCleared ||= write.owed || this.writeIds.has(write.id) || this.callIds.has(write.id)
      write.owed = write.discardOwed = false
    }
    this.#device.forgotAt = this.#device.clearedAt = this.#world.scheduler.now
    this.#read(new Map())
  }

  /** A power cut has undone the relaxed commits. */
  rolledBack(records) {
    this.#retiredUpTo = 0
    this.#device.lostRecords = true
    this.#read(records)
    for (const id of this.writeIds) {
      if (this.#world.ledger.get(id).discardStored)
        this.#world.fail('discarded', `A power cut brings back ${id}, whose discard was committed`)
    }
  }

  #read(records) {
    const { ledger } = this.#world
    this.#mark = this.#reader.mark(records)
    this.count = this.#mark && countAt(this.#mark.offset)
    const ids = [...this.#reader.writeIds(records)]
    this.callIds = new Set(ids.filter((id) => ledger.laterCall(id)))
    this.writeIds = new Set(ids.filter((id) => !id.includes('+') && ledger.get(id)))
  }

  #checkFollows(old, mark) {
    if (old.checkpoint !== mark.checkpoint)
      this.#world.note(old.lineage === mark.lineage ? 'checkpoints over a log' : 'rebuilds stored')
    else if (mark.lineage !== old.lineage || mark.position < old.position)
      this.#world.fail(
        'one-commit',
        `A commit to the store of ${this.#device.name} does not follow its position`,
      )
  }

  #checkRows(records) {
    const fail = (problem) =>
      this.#world.fail(
        'one-commit',
        `The store of ${this.#device.name} is at append ${this.count}, but ${problem}`,
      )
    const isOfThisStream = originOf(this.#mark.offset) === this.#world.backend.stream.origin
    if (this.#mark.complete && isOfThisStream && this.count < this.#retiredUpTo)
      fail(`a write has left it for its echo in ${this.#retiredUpTo}`)
    const { rows, problem } = this.#reader.rows(records)
    if (problem) fail(problem)
    // Where a page is damaged, the tabs' views show whether the library notices.
    if (!rows) return
    const expected = new Map(
      [...this.#world.truth.rowsAfter(this.count)].filter(([, { type }]) => type !== VOIDED),
    )
    for (const [id, { value }] of expected) {
      if (!same(rows.get(id), value)) return fail(`holds ${id} as ${show(rows.get(id))}, not ${show(value)}`)
    }
    if (rows.size !== expected.size) fail(`holds ${rows.size} rows, not ${expected.size}`)
  }

  #left(write) {
    const origin = this.#mark && originOf(this.#mark.offset)
    const place = `the store of ${this.#device.name}`
    // One that has landed may have left as any echoed write does.
    if (write.discarded && write.landedAt === undefined) write.discardStored = true
    if (!write.discarded && this.#world.config.confirmBy !== 'key')
      this.#retiredUpTo = Math.max(this.#retiredUpTo, write.landedAt ?? 0)
    checkRetirement(this.#world, write, { check: 'one-commit', place, count: this.count, origin })
  }

  #callLeft({ id, landedAt, calls }) {
    const world = this.#world
    if (world.ledger.of(this.#device).some((part) => part.calls === calls && part.discarded)) return
    const [origin, place] = [this.#mark && originOf(this.#mark.offset), `the store of ${this.#device.name}`]
    checkRetirement(world, { id, landedAt }, { check: 'one-commit', place, count: this.count, origin })
  }

  #entered(write, tab) {
    write.metStoreFault ??= this.#device.storeFailedAt >= write.madeAt
    if (!write.discardStored) return
    write.discardStored = false
    // A tab that has not heard brings the write itself, or leaves it in a note for any other.
    const isNoted = [...this.#device.notes.values()].some((note) => note.includes(`"${write.id}"`))
    if (this.#device.clearedAt >= write.discardedAt && (isNoted || !tab.view.discards.has(write.id)))
      this.#world.exempt('discard-cleared')
    else
      this.#world.fail('discarded', `${tab.name} stores ${write.id} again, after its discard was committed`)
  }
}

function rowsDiffer(before, records) {
  for (const [key, text] of before) if (holdsRows(key) && records.get(key) !== text) return true
  for (const key of records.keys()) if (holdsRows(key) && !before.has(key)) return true
  return false
}
