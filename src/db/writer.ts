import type { Debouncer } from '../outbox/debouncer'
import { isSetAside, stateOf } from '../outbox/delivery'
import type { OutboxEntry } from '../outbox/entries'
import type { Write } from '../outbox/promises'
import { groupOf } from '../outbox/records'
import type { Debounce } from '../outbox/records'
import { pointOf } from '../protocol/delta'
import { Draft, requireSynchronous } from '../protocol/draft'
import type { RowEdit } from '../protocol/draft'
import { checkEdits } from '../protocol/extension'
import type { QueueCall } from '../protocol/extension'
import { toJson } from '../protocol/json'
import type { Fields } from '../protocol/json'
import { prepareCall } from '../protocol/mutators'
import { diff } from '../protocol/patches'
import { reverseEdits } from '../protocol/reversal'
import { transactionOf } from '../protocol/transaction'
import { toChange } from '../replica/changes'
import type { OrderedWrite } from '../replica/changes'
import type { Direction, Step } from '../replica/history'
import { StreamDBError } from '../support/errors'
import type { Context } from './context'
import type { WriteOptions } from './types'

/** A writer's numbers are kept as ranges, with a gap for each write that never lands. A new writer starts with none. */
const WRITES_PER_WRITER = 10_000

/** What a write is called, and what kind it is. */
type Label = Pick<OrderedWrite, 'name' | 'args' | 'mutator' | 'undoes'> & {
  debounce?: Debounce
  /** `false`: it is no undo step. */
  undo?: boolean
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

  constructor(context: Context, tab: WritingTab) {
    this.#context = context
    this.#tab = tab
    this.#viaApi = !!context.settings.send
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
    const label = { name, args, debounce, undo }
    const joins = open && !local.view.pending.problemOf(open.id)
    return { ...(joins ? this.#join(open, edits, label) : this.#queue(host.id(), edits, label)), edits }
  }

  write(recipe: (tx: Record<string, unknown>) => unknown, options?: WriteOptions): Write {
    const fill = (draft: Draft): void =>
      requireSynchronous(recipe(transactionOf(draft, this.#context.models)))
    const { id, saved, confirmed } = this.commit(fill, options)
    return { id, saved, confirmed }
  }

  mutate(name: string, args: unknown): Write {
    const { host, local, settings } = this.#context
    const { evaluator, pending } = local.view
    this.#tab.startOrThrow()
    const call = prepareCall(evaluator.mutators, name, args)
    const id = host.id()
    let edits: RowEdit[] = []
    try {
      edits = pending.rehearse(id, (source) => evaluator.call(call, source))
    } catch (thrown) {
      // The server's run has rows that this device may not see, so only that run can judge the call.
      if (!(evaluator.mutators[name]?.privileged && (settings.server || this.#viaApi))) throw thrown
    }
    return this.#queue(id, edits, { ...call, mutator: true })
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
    const { host, local } = this.#context
    const { view } = local
    const step = this.#latest(direction)
    if (!step) return undefined
    this.#tab.startOrThrow()
    view.pending.settle()
    // A server may add fields to an inserted row, and its run of a mutator may give them other values.
    const isStillOurs = ({ model, key, after = {} }: RowEdit, now: Fields): boolean =>
      (step.follows && view.isAsInserted(model.type, key)) ||
      (this.#viaApi && diff(after, now).every(({ op }) => op === 'add'))
    const edits = Draft.run({ ...view.source, ready: true }, (draft) =>
      reverseEdits(draft, step.edits, isStillOurs),
    )
    view.evaluator.history.forget(step.id)
    const write = this.#queue(host.id(), edits, { name: direction, undoes: step.id }, direction)
    return edits.length ? write : undefined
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

  /** A failed write is passed over, but keeps its place in case it is retried. */
  #latest(direction: Direction): Step | undefined {
    const { view, outbox } = this.#context.local
    return view.evaluator.history.latest(direction, (id) => {
      const entry = outbox.get(id)
      return !!entry && stateOf(entry.delivery) === 'failed'
    })
  }

  #queue(id: string, edits: RowEdit[], label: Label, reversal?: Direction): Write {
    const { local } = this.#context
    const { outbox, view } = local
    const write = outbox.promises.issue(id)
    if (this.#isWorthSending(edits, label) && (edits.length || !reversal)) {
      const follows = !!label.mutator || edits.some(({ model, key }) => !view.source.isLoaded(model, key))
      if (label.undo !== false && (edits.length || follows))
        view.evaluator.history.record({ id, edits, follows }, reversal)
      this.#add(id, id, edits, label, !!reversal)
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
    if (label.undo !== false) local.view.evaluator.history.amend(group, edits)
    this.#add(id, group, edits, label, false)
    local.publish()
    return { ...write, id: entry.id }
  }

  /** A call that changes nothing here may do so on newer rows, or in the app's API. */
  #isWorthSending(edits: RowEdit[], { mutator, name }: Label): boolean {
    return edits.length > 0 || !!mutator || (this.#viaApi && name !== undefined)
  }

  #add(
    id: string,
    group: string,
    edits: RowEdit[],
    { debounce, undo: _undo, ...label }: Label,
    isReversal: boolean,
  ): void {
    const { host, local } = this.#context
    const { outbox, replica, view } = local
    if (group === id && this.#count >= WRITES_PER_WRITER) [this.#id, this.#count] = [undefined, 0]
    this.#tab.debouncer.add({
      id,
      writer: (this.#id ??= host.id()),
      n: ++this.#count,
      order: outbox.nextOrder(host.now()),
      madeAt: pointOf(replica.mark),
      openedAt: view.evaluator.openedAt,
      ...label,
      ...(debounce && { debounce: { key: debounce.key, ms: debounce.ms, group } }),
      changes: edits.map((edit) => toChange(edit, isReversal)),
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
