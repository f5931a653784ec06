import type { Debounce } from '../outbox/debouncer'
import { isSetAside } from '../outbox/delivery'
import type { Write } from '../outbox/receipts'
import { Draft, requireSynchronous } from '../protocol/draft'
import type { RowEdit } from '../protocol/draft'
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
import type { Lifecycle } from './lifecycle'
import type { Session } from './session'
import type { WriteOptions } from './types'

/** What a write is called, and what kind it is. */
type Label = Pick<OrderedWrite, 'name' | 'args' | 'mutator' | 'undoes'> & { debounce?: Debounce }

/** Turns the app's calls into writes in the outbox. */
export class Writer {
  readonly #context: Context
  readonly #session: Session
  readonly #life: Lifecycle
  /** Writes go through the app's `send`. */
  readonly #viaApi: boolean

  constructor(context: Context, session: Session, life: Lifecycle) {
    this.#context = context
    this.#session = session
    this.#life = life
    this.#viaApi = !!context.settings.send
  }

  commit(fill: (draft: Draft) => void, options: WriteOptions = {}): Write & { edits: RowEdit[] } {
    const { host, local } = this.#context
    this.#life.startOrThrow()
    const args = options.args === undefined ? undefined : toJson(options.args, ['args'])
    const { name, debounce } = options
    if (debounce && !(typeof debounce.key === 'string' && debounce.ms >= 0 && debounce.ms < Infinity)) {
      throw new StreamDBError(
        'invalid-write',
        'debounce must be { key, ms }, with a string and a time of 0 or more.',
      )
    }
    const edits = Draft.run(local.view.source, fill)
    const held = this.#session.debouncer.amends(debounce?.key)
    const id = held !== undefined && !local.view.pending.problemOf(held) ? held : host.id()
    return { ...this.#queue(id, edits, { name, args, debounce }), edits }
  }

  write(recipe: (tx: Record<string, unknown>) => unknown, options?: WriteOptions): Write {
    const fill = (draft: Draft): void =>
      requireSynchronous(recipe(transactionOf(draft, this.#context.models)))
    const { id, saved, confirmed } = this.commit(fill, options)
    return { id, saved, confirmed }
  }

  mutate(name: string, args: unknown): Write {
    const { host, local } = this.#context
    const { evaluator, pending } = local.view
    this.#life.startOrThrow()
    const call = prepareCall(evaluator.mutators, name, args)
    const id = host.id()
    const edits = pending.rehearse(id, (source) => evaluator.call(call, source))
    return this.#queue(id, edits, { ...call, mutator: true })
  }

  can(direction: Direction): boolean {
    return !!this.#latest(direction)
  }

  reverse(direction: Direction): Write | undefined {
    const { host, local } = this.#context
    const { view } = local
    const step = this.#latest(direction)
    if (!step) return undefined
    this.#life.startOrThrow()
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
    this.#life.startOrThrow()
    const write = outbox.get(id)
    if (!write) throw new StreamDBError('row-not-found', `The outbox has no write ${id}.`)
    const receipt = outbox.receipts.issue(id)
    if (isSetAside(write.delivery.stage)) {
      outbox.apply(id, { type: 'retry' })
      outbox.revise(id, { order: outbox.nextOrder(host.now()) })
    }
    if (!outbox.hasStore || outbox.stored.has(id)) outbox.receipts.saved(id)
    this.#session.wrote()
    this.#session.hurry()
    local.publish()
    return receipt
  }

  discard(id: string): void {
    const { local } = this.#context
    this.#life.startOrThrow()
    local.view.evaluator.history.forget(id)
    local.outbox.apply(id, { type: 'discard' })
    this.#session.wrote()
    local.publish()
  }

  /** A failed write is passed over, but keeps its place in case it is retried. */
  #latest(direction: Direction): Step | undefined {
    const { view, outbox } = this.#context.local
    return view.evaluator.history.latest(direction, (id) => outbox.get(id)?.delivery.stage.name === 'failed')
  }

  #queue(id: string, edits: RowEdit[], { debounce, ...label }: Label, reversal?: Direction): Write {
    const { host, local } = this.#context
    const { outbox, view } = local
    const { history, openedAt } = view.evaluator
    const write = outbox.receipts.issue(id)
    // A call that changes nothing here may do so on newer rows, or in the app's API.
    if (edits.length || label.mutator || (this.#viaApi && label.name !== undefined && !reversal)) {
      const follows = !!label.mutator || edits.some(({ model, key }) => !view.source.isLoaded(model, key))
      if (outbox.get(id)) history.amend(id, edits)
      else if (edits.length || follows) history.record({ id, edits, follows }, reversal)
      const content: OrderedWrite = {
        id,
        order: outbox.nextOrder(host.now()),
        ...label,
        changes: edits.map((edit) => toChange(edit, !!reversal)),
        merged: [...new Set(edits.flatMap(({ model }) => (model.merge ? model.type : [])))],
        openedAt,
      }
      this.#session.debouncer.add(content, debounce)
      this.#session.wrote()
    } else if (!outbox.get(id)) outbox.receipts.finish(id)
    if (outbox.get(id) && !outbox.dirty.has(id)) outbox.receipts.saved(id)
    local.publish()
    return write
  }
}
