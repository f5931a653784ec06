import { composeChanges } from '../replica/changes'
import type { OrderedWrite } from '../replica/changes'
import { ignore } from '../support/async'
import type { Clock } from '../support/host'
import { begin, hasEnded } from './delivery'
import type { Outbox } from './outbox'
import type { Amendment, WriteRecord } from './records'

export interface Debounce {
  key: string
  ms: number
}

/** A held write waits at most this many times its `ms`. */
const LONGEST_WAIT = 10

/**
 * Turns calls with one `debounce` key into one write, which is held and amended until they stop. Another tab may send
 * the write as the store has it, if this one seems dead or asks too late. So each later call also has a record of its
 * own, which goes to the store beside the write. The store keeps that record only if the write can no longer take the
 * call. If the store fails, this tab takes the write back to what is stored, and sends the other calls by themselves.
 */
export class Debouncer {
  readonly #clock: Clock
  readonly #outbox: Outbox
  readonly #publish: () => void
  /** The writes that may yet lose their amendments. */
  readonly #amended = new Set<string>()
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
      if (outbox.hasStore) this.#keep(call, held)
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
    for (const id of this.#amended) {
      const stored = this.#storedForm(id, storeFails)
      const unstored = [...outbox.amendments.values()].filter(
        ({ amends }) => amends.id === id && amends.version > (stored?.version ?? 0),
      )
      const write = outbox.get(id)
      // Even stored calls are kept while another tab may put an older version into a store that was cleared.
      const mayChange = unstored.length ? !storeFails : outbox.held.has(id) || outbox.underway.has(id)
      if (write && !write.expired && mayChange) continue
      this.#amended.delete(id)
      const isDiscarded = outbox.ended.get(id)?.delivery.stage.name === 'discarded'
      if (unstored.length && stored && !isDiscarded) this.#split(stored, unstored)
    }
    for (const [id, { amends }] of outbox.amendments) {
      const isInDoubt =
        outbox.get(id) && outbox.carried(amends.id).some(({ version }) => version >= amends.version)
      if (!this.#amended.has(amends.id) && !isInDoubt) outbox.amendments.delete(id)
    }
  }

  #keep(call: OrderedWrite, { id, version, order, producer, madeAt, madeIn }: WriteRecord): void {
    const amends = { id, version: version + 1 }
    // Its id sorts after those of the write and of its earlier calls.
    const own = { id: `${id}+${String(amends.version).padStart(6, '0')}`, version: 1, delivery: begin() }
    const write = { ...call, order, producer, madeAt, madeIn, ...own }
    this.#outbox.amendments.set(own.id, { amends, write })
    this.#amended.add(id)
  }

  #split({ id, name, args, changes, version }: WriteRecord, calls: Amendment[]): void {
    const outbox = this.#outbox
    if (this.#open?.id === id) this.release()
    // With the stored version's number, so that a later one which the store turns out to have prevails.
    if (!outbox.get(id)?.expired) outbox.revise(id, { name, args, changes, version })
    const parts = [id]
    for (const call of calls) {
      const part = call.write.id
      outbox.detach(call)
      if (!outbox.get(part)) continue
      outbox.receipts.continueAs(parts.at(-1) as string, part)
      parts.push(part)
    }
    for (const part of parts) if (outbox.stored.has(part)) outbox.receipts.saved(part)
  }

  /** The write as another tab would send it, or has. A store that has not answered may hold it as it was first carried. */
  #storedForm(id: string, storeFails: boolean): WriteRecord | undefined {
    const outbox = this.#outbox
    const write = outbox.find(id)
    const isOver = write && hasEnded(write.delivery.stage)
    if (isOver && !outbox.dirty.has(id)) return write
    return outbox.stored.get(id) ?? (storeFails || isOver ? outbox.carried(id)[0] : undefined)
  }
}
