import { countAt, originOf } from '../world/model-server.mjs'
import { carries, overlay } from './intent.mjs'
import { checkRetirement, checkState, isPending } from './outbox.mjs'
import { inRelease, migrated } from './releases.mjs'
import { COLLECTIONS, same, show } from './truth.mjs'
import { distinct, knownEffects, reversalOf } from './undo.mjs'

/** Checks each state that one tab publishes, through the public API. Holds invariants 1 and 3. */
export class ViewChecker {
  /** At the last check: the outbox's rows by id, and the rows that the tab had to have, in their wire form. */
  outbox = new Map()
  rows = new Map()
  /** What each pending write did to the rows beneath it, by id. Nothing for one that did not apply. */
  applied = new Map()
  /** What each write was last seen to do, by id. There are several where the view does not tell them apart. */
  effects = new Map()
  /** The ids of the writes that it has dropped for a discard. */
  discards = new Set()
  /** Its queries on a lazy collection. */
  queries = new Set()
  /** A mutator may wait for lazy rows. What it shows cannot be told. */
  mayWait = false
  #world
  #tab
  #offset = '-1'
  #showed = false
  #task = 0
  #earlier = []
  /** Each `applied` that gives the view. */
  #readings = []

  constructor(world, tab) {
    this.#world = world
    this.#tab = tab
  }

  /** An offset can move with no change to any row, and so with no event. */
  checkIfMoved() {
    if (this.#tab.db.offset !== this.#offset) this.check()
  }

  /**
   * What it has shown in this task, the latest first. A tab builds a request, and awaits its headers before it calls
   * `fetch`. The rows may move in between, which is a race like any on the network.
   */
  get statesInThisTask() {
    const earlier = this.#task === this.#world.scheduler.tasksRun ? this.#earlier : []
    const readings = this.#readings.length ? this.#readings : [this.applied]
    return [...readings.map((applied) => ({ applied, outbox: this.outbox })), ...earlier]
  }

  check() {
    const world = this.#world
    const { db, name, isOpen, writing } = this.#tab
    if (!isOpen || writing || world.failure) return
    this.#earlier = this.statesInThisTask
    this.#task = world.scheduler.tasksRun
    const outbox = new Map(db.outbox.entries())
    const count = countAt(db.offset)
    // Rows are committed just before the collections are marked ready.
    const shows = db.collections.notes.status === 'ready'
    if (db.offset !== this.#offset) this.#checkMove(db.offset)
    this.#showed = shows
    this.#checkOutbox(outbox, count)
    this.outbox = outbox
    if (world.failure) return
    const pending = [...outbox.values()].filter(isPending).sort((a, b) => a._seq - b._seq)
    const isEarly = !shows && !this.#difference(0, pending, false)
    const difference = !isEarly && this.#difference(count, pending, true)
    if (!difference) return
    const overlaid = pending.length ? ` plus ${pending.map(({ id }) => id)}` : ''
    world.fail(pending.length ? 'view' : 'rows', `${name} at append ${count}${overlaid} ${difference}`)
  }

  #checkMove(offset) {
    const [world, before] = [this.#world, this.#offset]
    this.#offset = offset
    world.log?.(this.#tab, 'is at', offset)
    if (!this.#showed || countAt(offset) >= countAt(before)) return
    // Only the clock says which readings came before the stream was replaced.
    const isMisdated = this.#tab.device.clockSetBack > 0 && world.backend.stream.origin > 0
    if (originOf(offset) === originOf(before) && !isMisdated)
      return world.fail('went-back', `${this.#tab.name} went back from ${before} to ${offset}`)
    world.exempt('back-to-deleted')
  }

  #checkOutbox(outbox, count) {
    const world = this.#world
    const tab = this.#tab
    for (const [id, row] of outbox) {
      const before = this.outbox.get(id)
      if (before?.state === row.state) continue
      world.log?.(tab, `shows ${id} as ${row.state}`, row.error?.code)
      checkState(world, tab, row, before)
    }
    for (const [id, row] of this.outbox) {
      if (outbox.has(id)) continue
      world.log?.(tab, `drops ${id}`)
      const write = world.ledger.get(id)
      if (write.discarded && write.landedAt === undefined) this.discards.add(id)
      // One that was set aside was out of the view already.
      const covered = isPending(row) ? count : Infinity
      checkRetirement(world, write, {
        check: 'echo',
        place: `the outbox of ${tab.name}`,
        count: covered,
        origin: originOf(tab.db.offset),
      })
    }
  }

  /** Whether a query that says it is complete must have this row. */
  #isAsked({ value }) {
    return [...this.queries].some(({ wants, state }) => state === 'complete' && wants(value))
  }

  /** The changes that a pending write may have on these rows. Only an undo can have several. */
  #changesOf(row, rows, applied, isReady) {
    const world = this.#world
    const write = world.ledger.get(row.id)
    if (write.buildsOn.some(({ id }) => applied.has(id) && !applied.get(id))) return [undefined]
    if (!write.reverses) return [inRelease(this.#tab.release, write.changesOn(rows, row), rows)]
    const stored = write.variants.filter((changes) => carries(row.changes, changes))
    if (!isReady) return stored
    const { id } = write.reverses
    const follow = (effect) => reversalOf(world, effect, rows)
    if (applied.has(id) && !world.config.confirmBy) return [follow(applied.get(id) ?? [])]
    const effects = [
      ...(applied.has(id) ? [applied.get(id) ?? []] : []),
      ...knownEffects(world, this, write.reverses),
    ]
    // Once an API has been called, a row under the key of an insert may be that insert.
    const lenient = (changes) =>
      changes.map((change) => (change.put ? { ...change, madeOn: undefined } : change))
    return distinct([
      ...stored,
      ...effects.map(follow),
      ...(world.config.confirmBy ? stored.map(lenient) : []),
    ])
  }

  /** Each way to lay the pending writes over the rows. */
  *#overlays(rows, [row, ...rest], applied, isReady) {
    if (!row) return yield { rows, applied }
    const all = this.#changesOf(row, rows, applied, isReady)
    for (const changes of all) {
      const [next, soFar] = all.length > 1 ? [new Map(rows), new Map(applied)] : [rows, applied]
      soFar.set(row.id, overlay(next, changes, this.#world.isValid))
      yield* this.#overlays(next, rest, soFar, isReady)
    }
  }

  #noteEffects(pending) {
    const { config, ledger } = this.#world
    for (const { id } of pending) {
      const seen = this.#readings.map((applied) => applied.get(id) ?? [])
      // An API's echo may come under another txid, so a tab goes by what it saw before it called.
      const earlier = config.confirmBy ? (this.effects.get(id) ?? []) : []
      const write = ledger.get(id)
      if (write.changes) this.effects.set(id, distinct([...earlier, ...seen]))
      write.cameToNothing ||=
        !!write.reverses && this.#readings.some((applied) => applied.get(id)?.length === 0)
    }
  }

  #difference(count, pending, isReady) {
    const { truth, ledger, config } = this.#world
    const confirmed = truth.rowsAfter(count)
    const overlays = [
      ...this.#overlays(pending.length ? new Map(confirmed) : confirmed, pending, new Map(), isReady),
    ]
    this.mayWait = config.lazy && pending.some(({ id }) => ledger.get(id).run)
    const differences = overlays.map(({ rows }) =>
      this.mayWait ? undefined : this.#compare(rows, confirmed),
    )
    const fitting = overlays.filter((_, at) => !differences[at])
    Object.assign(this, fitting[0] ?? overlays[0])
    this.#readings = fitting.map(({ applied }) => applied)
    if (fitting.length) this.#noteEffects(pending)
    return fitting.length ? undefined : differences[0]
  }

  #compare(expected, confirmed) {
    const { config, isValid, output } = this.#world
    const {
      db: { collections },
      release,
    } = this.#tab
    // An edit can bring a row into a query only if the store gives the rest of that row.
    const cannotLoad = this.#tab.db.status.error?.code.startsWith('storage-')
    let size = 0
    for (const [id, entry] of expected) {
      const collection = collections[COLLECTIONS[entry.type]]
      if (!collection || !isValid(entry.value)) continue
      const isOwed = this.#isAsked(entry) && !(cannotLoad && entry !== confirmed.get(id))
      if (config.lazy && entry.type === 'note' && !collection.has(entry.key) && !isOwed) continue
      size++
      const current = release === 2 && entry.type === 'note' ? migrated(entry.value) : entry.value
      const [row, value] = [collection.get(entry.key), output(current)]
      if (!same(row, value)) return `shows ${id} as ${show(row)}, not ${show(value)}`
      if (row.$hasPendingWrites !== (entry !== confirmed.get(id)))
        return `has the wrong $hasPendingWrites on ${id}`
    }
    const shown = collections.notes.size + collections.tags.size
    return shown === size ? undefined : `shows ${shown} rows, not ${size}`
  }
}
