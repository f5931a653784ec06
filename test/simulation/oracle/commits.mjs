import { land } from './intent.mjs'
import { fold, rowId, same } from './truth.mjs'
import { reversalOf } from './undo.mjs'

const sameRows = (a, b) =>
  a.size === b.size && [...a].every(([id, { value }]) => same(value, b.get(id)?.value))

/** Checks what a handler appends: each write once and whole, run on the rows that the one before it left. */
export class Commits {
  #jobs = new Set()
  #effects = new Map()
  #world

  constructor(world) {
    this.#world = world
  }

  /** Call just before the stream takes a handler's append, which was made on rows of the stream `origin`. */
  accepted({ events, origin }) {
    const { ledger, truth } = this.#world
    const rows = new Map(truth.latest)
    for (const txid of new Set(events.flatMap(({ headers }) => headers.txid ?? []))) {
      const before = new Map(rows)
      for (const event of events) if (event.headers.txid === txid) fold(rows, event)
      if (ledger.get(txid)) this.#checkWrite(ledger.get(txid), before, rows, origin)
      else this.#checkJob(txid)
    }
    const refused = events.at(-1).value?.pushes.flatMap((push) => push.refused) ?? []
    for (const write of refused.map((id) => ledger.get(id))) {
      write.wasRefused ||= !write.changes || !!write.reverses || write.changes.some(({ edits }) => edits)
    }
  }

  #checkWrite(write, before, after, origin) {
    const world = this.#world
    const gives = (changes) => {
      const rows = new Map(before)
      land(rows, changes)
      return sameRows(rows, after)
    }
    const sent = write.run ? [{ changes: write.run(before) }] : write.sentAs
    // A handler reverses what it has recorded, and goes by the undo's events only if it has no record.
    const done = write.reverses?.landedAt && (this.#effects.get(write.reverses) ?? [])
    const meant = done ? [...sent, { changes: reversalOf(world, done, before) }] : sent
    const match = !write.forbidden && meant.findLast(({ changes }) => changes && gives(changes))
    if (!match) {
      if (write.forbidden || origin === world.backend.stream.origin)
        return world.fail('handler', `${write.id} does not do to the newest rows what the app meant`)
      world.exempt('commit-after-deletion')
    }
    const changed = [...new Map([...before, ...after]).values()].map(({ type, key }) => {
      const [was, is] = [before, after].map((rows) => rows.get(rowId({ type, key }))?.value)
      return { type, key, before: was, after: is }
    })
    this.#effects.set(
      write,
      changed.filter((change) => !same(change.before, change.after)),
    )
    world.note('writes applied by a handler')
    world.ledger.landed(write.id, world.backend.stream.appends.length + 1, (match ?? sent.at(-1)).calls)
  }

  #checkJob(txid) {
    const job = `${this.#world.backend.stream.origin} ${txid}`
    if (this.#jobs.has(job)) this.#world.fail('doubled', `The job ${txid} is on the stream twice`)
    this.#jobs.add(job)
    this.#world.note('jobs landed')
  }
}
