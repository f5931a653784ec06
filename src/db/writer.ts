import type { Debouncer } from '../outbox/debouncer'
import { isSetAside } from '../outbox/delivery'
import type { OutboxEntry } from '../outbox/entries'
import type { Write } from '../outbox/promises'
import { groupOf } from '../outbox/records'
import type { Debounce } from '../outbox/records'
import type { Model } from '../protocol/definition'
import { pointOf } from '../protocol/delta'
import { Draft, requireSynchronous } from '../protocol/draft'
import type { RowEdit, RowSource } from '../protocol/draft'
import { checkEdits } from '../protocol/extension'
import type { QueueCall } from '../protocol/extension'
import { toJson } from '../protocol/json'
import type { Fields } from '../protocol/json'
import { isUndoable, prepareCall } from '../protocol/mutators'
import type { Call } from '../protocol/mutators'
import { onlyGainedFields, reversalOf } from '../protocol/reversal'
import { transactionOf } from '../protocol/transaction'
import { toChange } from '../replica/changes'
import type { OrderedWrite } from '../replica/changes'
import { editsOf } from '../replica/history'
import type { Direction, Step } from '../replica/history'
import { ignore } from '../support/async'
import { StreamDBError, wrap } from '../support/errors'
import type { Context } from './context'
import type { WriteOptions } from './types'
import { sizeProblem } from './write-size'

/** A writer's numbers are kept as ranges, with a gap for each write that never lands. A new writer starts with none. */
const WRITES_PER_WRITER = 10_000

/** What a write is called, and what kind it is. */
type Label = Pick<OrderedWrite, 'name' | 'args' | 'drawn' | 'mutator' | 'undoes' | 'needs'> & {
  debounce?: Debounce
  /** `false`: it is no undo step. */
  undo?: boolean
}

/** For an undo or a redo. */
interface Reversing {
  direction: Direction
  /** The call that a redo of this write makes again. */
  call?: Call
}

/** What making writes needs of the rest of the tab. */
interface WritingTab {
  debouncer: Debouncer
  /** Whether the write needs no more saving. */
  isStored(id: string): boolean
  /** Starts the database, and throws if it is closed. */
  startOrThrow(): void
  /** Call after a write has been made, retried or discarded, and before it is published. */
  wrote(): void
  /** Cuts every backoff short. */
  hurry(): void
}

/** Turns the app's calls into writes in the outbox, and numbers them. */
export class Writer {
  readonly #context: Context
  readonly #tab: WritingTab
  /** Writes go through the app's `send`. */
  readonly #viaApi: boolean
  /** Drawn at the first write, since some hosts allow no randomness while a module loads. */
  #id: string | undefined
  #count = 0
  /** Whether the latest write is an undo step. Calls that differ in this are not debounced into one. */
  #wasUndoable = true

  constructor(context: Context, tab: WritingTab) {
    this.#context = context
    this.#tab = tab
    this.#viaApi = context.local.view.evaluator.viaApi = !!context.settings.send
  }

  commit(fill: (draft: Draft) => void, options: WriteOptions = {}): Write & { edits: RowEdit[] } {
    const { host, local } = this.#context
    this.#tab.startOrThrow()
    const args = options.args === undefined ? undefined : toJson(options.args, ['args'])
    const { name, debounce, undo } = options
    if (debounce && !(typeof debounce.key === 'string' && debounce.ms >= 0 && debounce.ms < Infinity)) {
      throw new StreamDBError(
        'invalid-write',
        'debounce must be { key, ms }, with a string and a time of 0 or more.',
      )
    }
    const edits = checkEdits(this.#context.models, Draft.run(local.view.source, fill))
    const open = this.#tab.debouncer.openEntry(debounce)
    const label = { name, args, debounce, undo, needs: this.#insertersOf(edits) }
    const joins = open && this.#wasUndoable === (undo !== false) && this.#hasRoom(open, edits)
    return { ...(joins ? this.#join(open, edits, label) : this.#queue(host.id(), edits, label)), edits }
  }

  write(recipe: (tx: Record<string, unknown>) => unknown, options?: WriteOptions): Write {
    const fill = (draft: Draft): void =>
      requireSynchronous(recipe(transactionOf(draft, this.#context.models)))
    const { id, saved, confirmed } = this.commit(fill, options)
    return { id, saved, confirmed }
  }

  mutate(name: string, args: unknown): Write {
    this.#tab.startOrThrow()
    return this.#call(prepareCall(this.#context.local.view.evaluator.mutators, name, args))
  }

  /** It is queued even if it does not apply, since it holds what the user has made. */
  readonly queueCall: QueueCall = (call, debounce) => {
    this.#tab.startOrThrow()
    const open = this.#tab.debouncer.openEntry(debounce)
    const label: Label = { ...call, mutator: true, debounce, undo: false }
    return open ? this.#join(open, [], label) : this.#queue(this.#context.host.id(), [], label)
  }

  can(direction: Direction): boolean {
    return !!this.#latest(direction)
  }

  reverse(direction: Direction): Write | undefined {
    const { host, local, settings } = this.#context
    const { view } = local
    const step = this.#latest(direction)
    if (!step) return undefined
    this.#tab.startOrThrow()
    view.pending.settle()
    const { id, parts, call } = step
    // A server may add fields to an inserted row, and its run of a mutator may give them other values.
    const isStillOurs = ({ model, key, after = {} }: RowEdit, now: Fields): boolean =>
      (!!call && (!!settings.server || this.#viaApi) && view.isAsInserted(model.type, key)) ||
      (this.#viaApi && onlyGainedFields(after, now))
    const done = editsOf(step)
    const { edits, isWhole } = reversalOf(view.source, done, { isStillOurs })
    const callsAgain = call && direction === 'redo'
    // Before the step is used up, or the next undo would take back an earlier write in its place.
    const problem = !callsAgain && sizeProblem(edits, {}, settings)
    if (problem) throw problem
    view.evaluator.history.forget(id)
    try {
      if (callsAgain) return isWhole ? this.#callAgain(call) : undefined
      // Only a handler knows what its run of a call did, and a write that does nothing now may do something when it lands.
      const isOpen = !!call || !done.length
      const pendingParts = [...parts.keys()].filter((part) => view.pending.has(part))
      if (!edits.length && !(call && settings.server) && !(isOpen && pendingParts.length)) return undefined
      // If its write fails, it must not delete an equal row of a peer's, nor act on a guess.
      const needs = isOpen || parts.size > 1 || done.some(({ before }) => !before) ? [...pendingParts] : []
      // A row that it brings back is no less the work of the write that made it, and later edits of it rest on that.
      if (done.some(({ after }) => !after))
        for (const part of pendingParts) needs.push(...(local.outbox.get(part)?.needs ?? []))
      const label = { name: direction, needs, ...(parts.size === 1 && { undoes: id }) }
      return this.#queue(host.id(), edits, label, { direction, call: settings.server ? call : undefined })
    } finally {
      local.publish()
    }
  }

  retry(id: string): Write {
    const { host, local } = this.#context
    const { outbox } = local
    this.#tab.startOrThrow()
    const entry = outbox.entryOf(id)
    if (!entry) throw new StreamDBError('row-not-found', `The outbox has no write ${id}.`)
    const write = this.#promise(entry)
    if (isSetAside(entry.delivery)) outbox.retry(entry, host.now())
    this.#tab.wrote()
    this.#tab.hurry()
    local.publish()
    return write
  }

  discard(id: string): void {
    const { local } = this.#context
    this.#tab.startOrThrow()
    local.view.evaluator.history.forget(id)
    local.outbox.mark(local.outbox.entryOf(id)?.calls ?? [], { discarded: true })
    this.#tab.wrote()
    local.publish()
  }

  /** A write that has been set aside is passed over, but keeps its place in case it is retried. */
  #latest(direction: Direction): Step | undefined {
    const { view, outbox } = this.#context.local
    return view.evaluator.history.latest(direction, (id) => {
      const entry = outbox.get(id)
      return !!entry && isSetAside(entry.delivery)
    })
  }

  #call(given: Call, reversing?: Reversing): Write {
    const { host, local, settings } = this.#context
    const { evaluator, pending } = local.view
    const mutator = evaluator.mutators[given.name]
    const [id, call] = [host.id(), { ...given }]
    let edits: RowEdit[] = []
    try {
      edits = pending.rehearse(id, (source) => evaluator.call(given, source, (drawn) => (call.drawn = drawn)))
    } catch (thrown) {
      // The server's run has rows that this device may not see, so only that run can judge the call.
      if (!(mutator?.privileged && (settings.server || this.#viaApi))) throw thrown
    }
    const needs = this.#groundsOfCall(call, edits)
    return this.#queue(id, edits, { ...call, mutator: true, undo: isUndoable(mutator), needs }, reversing)
  }

  /**
   * A call must not edit a peer's row in place of one that a pending write inserts under the same key. A run without those
   * rows shows which it names by their key, and does not make itself.
   */
  #groundsOfCall(call: Call, edits: RowEdit[]): string[] {
    const { source, pending, evaluator } = this.#context.local.view
    const makerOf = ({ type }: Model, key: string): string | undefined => pending.originOf(type, key, 'maker')
    if (!edits.some(({ model, key }) => makerOf(model, key))) return []
    const named = new Set<string>()
    const without: RowSource = {
      value: (model, key) =>
        makerOf(model, key) ? void named.add(model.type + key) : source.value(model, key),
      candidates: (model, where) => ({
        rows: pending.find(model, where).filter(({ key }) => !makerOf(model, key)),
      }),
    }
    let grounded = edits
    try {
      for (const { model, key } of evaluator.call(call, without, ignore)) named.delete(model.type + key)
      grounded = edits.filter(({ model, key }) => named.has(model.type + key))
    } catch {
      // It cannot do without them.
    }
    return this.#insertersOf(grounded)
  }

  /** With a handler, a redo is the call once more, so that the mutator's rules hold for it. They may forbid it by now. */
  #callAgain(call: Call): Write | undefined {
    try {
      return this.#call(call, { direction: 'redo' })
    } catch (thrown) {
      this.#context.report(wrap('conflict', `The mutator ${call.name} cannot be redone`, thrown))
      return undefined
    }
  }

  /** The pending writes that have made these rows, or brought them back. */
  #insertersOf(edits: readonly RowEdit[]): string[] {
    const { pending } = this.#context.local.view
    const inserterOf = ({ model, key, before }: RowEdit) =>
      before && pending.originOf(model.type, key, 'inserter')
    return [...new Set(edits.flatMap((edit) => inserterOf(edit) ?? []))]
  }

  /** Whether a debounced write still applies, and would not grow too large with these edits. */
  #hasRoom({ id }: OutboxEntry, edits: RowEdit[]): boolean {
    const { local, settings } = this.#context
    const earlier = local.view.pending.editsOf(id)
    return !!earlier && !sizeProblem([...earlier, ...edits], {}, settings)
  }

  #queue(id: string, edits: RowEdit[], label: Label, reversing?: Reversing): Write {
    const { local, settings } = this.#context
    const { outbox, view } = local
    const problem = sizeProblem(edits, label, settings)
    if (problem) throw problem
    const write = outbox.promises.issue(id)
    if (reversing || this.#isWorthSending(edits, label)) {
      const { name = '', args, drawn, mutator, undo } = label
      if (undo !== false && (edits.length || mutator || reversing)) {
        const call = mutator ? { name, args, drawn } : reversing?.call
        view.evaluator.history.record(id, edits, call, reversing?.direction)
      }
      this.#add(id, id, edits, label)
    } else outbox.promises.finish(id)
    local.publish()
    return write
  }

  /** A later call of a debounced write is a write of its own, which the app knows under the entry's id. */
  #join(entry: OutboxEntry, edits: RowEdit[], label: Label): Write {
    const { local } = this.#context
    if (!this.#isWorthSending(edits, label)) return this.#promise(entry)
    const group = groupOf(entry)
    // Padded, so that where two entries of a group have one place in the order, their ids sort as their calls do.
    const id = `${group}+${String(this.#count + 1).padStart(9, '0')}`
    const write = local.outbox.promises.issue(id)
    const { history } = local.view.evaluator
    if (label.undo !== false && !history.has(group)) history.record(group, edits)
    this.#add(id, group, edits, { ...label, needs: label.needs?.filter((need) => need !== entry.id) })
    local.publish()
    return { ...write, id: entry.id }
  }

  /** A call that changes nothing here may do so on newer rows, or in the app's API. */
  #isWorthSending(edits: RowEdit[], { mutator, name }: Label): boolean {
    return edits.length > 0 || !!mutator || (this.#viaApi && name !== undefined)
  }

  #add(id: string, group: string, edits: RowEdit[], { debounce, undo, needs, ...label }: Label): void {
    const { host, local, remote } = this.#context
    const { outbox, replica, view } = local
    if (group === id && this.#count >= WRITES_PER_WRITER) [this.#id, this.#count] = [undefined, 0]
    this.#wasUndoable = undo !== false
    this.#tab.debouncer.add({
      id,
      writer: (this.#id ??= host.id()),
      n: ++this.#count,
      order: outbox.nextOrder(host.now()),
      madeAt: pointOf(replica.mark),
      openedAt: view.evaluator.openedAt,
      request: remote.endpoint.requestHash,
      stream: replica.mark.stream,
      ...label,
      ...(needs?.length && { needs }),
      ...(debounce && { debounce: { key: debounce.key, ms: debounce.ms, group } }),
      changes: edits.map(toChange),
      merged: [...new Set(edits.flatMap(({ model }) => (model.merge ? model.type : [])))],
    })
    this.#tab.wrote()
    if (this.#tab.isStored(id)) outbox.promises.saved(id)
  }

  /** The promises of an entry that is in the outbox already. Its last call is the last to be saved and confirmed. */
  #promise({ id, calls }: OutboxEntry): Write {
    const { promises } = this.#context.local.outbox
    const last = calls.at(-1)?.id ?? id
    const write = promises.issue(last)
    if (this.#tab.isStored(last)) promises.saved(last)
    return { ...write, id }
  }
}
