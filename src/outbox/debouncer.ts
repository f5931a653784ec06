import { composeChanges } from '../replica/changes'
import type { OrderedWrite } from '../replica/changes'
import { ignore } from '../support/async'
import type { Clock } from '../support/host'
import { getOrAdd } from '../support/maps'
import { hasEnded } from './delivery'
import type { Outbox } from './outbox'
import { sequelOf } from './records'
import type { WriteRecord } from './records'

export interface Debounce {
  key: string
  ms: number
}

/** A held write waits at most this many times its `ms`. */
const LONGEST_WAIT = 10

interface Amendments {
  /** The write as the store is known to hold it. */
  stored?: WriteRecord
  /** The calls after the first, each with the version that it made. */
  calls: (OrderedWrite & { version: number })[]
}

/**
 * Turns calls with one `debounce` key into one write, which is held and amended until they stop. Another tab may send
 * the write as the store has it, if this one seems dead or asks too late. So each call is kept until the store has it
 * too, and those that can no longer get in become a write of their own.
 */
export class Debouncer {
  readonly #clock: Clock
  readonly #outbox: Outbox
  readonly #publish: () => void
  readonly #unsaved = new Map<string, Amendments>()
  #open: { id: string; key: string; cancelLimit(): void } | undefined
  #cancelWait: () => void = ignore

  constructor(clock: Clock, outbox: Outbox, publish: () => void) {
    this.#clock = clock
    this.#outbox = outbox
    this.#publish = publish
  }

  /** The id of the write that a call with this key would amend. */
  amends(key: string | undefined): string | undefined {
    const open = this.#open
    return open && open.key === key && this.#outbox.held.has(open.id) ? open.id : undefined
  }

  /** Adds a call to the outbox. One whose id came from `amends` becomes part of that write. */
  add(call: OrderedWrite, debounce: Debounce | undefined): void {
    const outbox = this.#outbox
    const { id, name, args } = call
    const held = outbox.get(id)
    const end = (): void => {
      this.release()
      this.#publish()
    }
    if (held) {
      const merged = [...new Set([held.merged ?? [], call.merged ?? []].flat())]
      const changes = composeChanges(held.changes, call.changes)
      const gathered = held.gathered || changes.length > call.changes.length || undefined
      outbox.revise(id, { name, args, merged, changes, gathered })
      const amendment = { ...call, version: held.version + 1 }
      if (outbox.hasStore) getOrAdd(this.#unsaved, id, () => ({ calls: [] })).calls.push(amendment)
    } else {
      this.releaseAll()
      outbox.add(call, debounce && { name: 'held', key: debounce.key, ms: debounce.ms })
      this.#open = debounce && {
        id,
        key: debounce.key,
        cancelLimit: this.#clock.after(LONGEST_WAIT * debounce.ms, end),
      }
    }
    this.#cancelWait()
    if (debounce) this.#cancelWait = this.#clock.after(debounce.ms, end)
  }

  /** Ends this tab's wait. */
  release(): void {
    this.#cancelWait()
    this.#open?.cancelLimit()
    if (this.#open) this.#outbox.apply(this.#open.id, { type: 'release' })
    this.#open = undefined
  }

  /** Ends the waits of other tabs too. */
  releaseAll(): void {
    this.release()
    for (const id of this.#outbox.held) this.#outbox.expiring.add(id)
  }

  /** Call before each publication. `storeFails` says that no more amendments can be saved for now. */
  review(storeFails: boolean): void {
    const outbox = this.#outbox
    for (const [id, amendments] of this.#unsaved) {
      amendments.stored = outbox.stored.get(id) ?? amendments.stored
      const stored = this.#storedForm(id, storeFails) ?? amendments.stored
      const isUnstored = ({ version }: { version: number }): boolean => version > (stored?.version ?? 0)
      const write = outbox.get(id)
      const last = amendments.calls.at(-1)
      // While it is held even stored calls are kept, since a cleared store may get an older version from another tab.
      const mayChange = last && isUnstored(last) ? !storeFails : outbox.held.has(id)
      if (write && !write.expired && mayChange) continue
      this.#unsaved.delete(id)
      const calls = amendments.calls.filter(isUnstored)
      if (!calls.length || !stored || outbox.ended.get(id)?.delivery.stage.name === 'discarded') continue
      if (this.#open?.id === id) this.release()
      if (write && !write.expired)
        outbox.revise(id, { name: stored.name, args: stored.args, changes: stored.changes })
      this.#goOn(stored, calls, write?.gathered)
      if (write?.expired) outbox.receipts.saved(id)
    }
  }

  /**
   * Makes writes of the calls that cannot get into `stored`. Those that an unanswered transaction carried may have got
   * in after all, so they go apart from the others, for the store to drop if it knows that they did.
   */
  #goOn({ id, order }: WriteRecord, calls: Amendments['calls'], gathered: boolean | undefined): void {
    const outbox = this.#outbox
    const carried = outbox.unanswered.get(id) ?? 0
    const parts = [
      calls.filter(({ version }) => version <= carried),
      calls.filter(({ version }) => version > carried),
    ]
    let previous = id
    for (const part of parts) {
      const last = part.at(-1)
      if (!last) continue
      const next = sequelOf({ id: previous, version: last.version })
      const changes = part.map((call) => call.changes).reduce(composeChanges)
      const repeats = last.version === carried ? { id, version: carried } : undefined
      outbox.receipts.continueAs(previous, next)
      outbox.add({ ...last, id: next, order, changes, gathered, repeats })
      previous = next
    }
  }

  /** The write as another tab would send it, or has. A store that has not answered may hold it as it was first offered. */
  #storedForm(id: string, storeFails: boolean): WriteRecord | undefined {
    const outbox = this.#outbox
    const write = outbox.find(id)
    const isOver = write && hasEnded(write.delivery.stage)
    if (isOver && !outbox.dirty.has(id)) return write
    return outbox.stored.get(id) ?? (storeFails || isOver ? outbox.offered.get(id) : undefined)
  }
}
