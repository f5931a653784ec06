import type { Write } from '../outbox/receipts'
import { isPending } from '../outbox/records'
import type { Model } from '../protocol/definition'
import { Draft, requireSynchronous } from '../protocol/draft'
import type { RowEdit } from '../protocol/draft'
import { toJson } from '../protocol/json'
import type { Fields } from '../protocol/json'
import { prepareCall } from '../protocol/mutators'
import { diff } from '../protocol/patches'
import { transactionOf } from '../protocol/transaction'
import { toChange } from '../replica/changes'
import type { OrderedWrite } from '../replica/changes'
import { reverseEdits } from '../replica/history'
import type { Direction, Step } from '../replica/history'
import { StreamDBError } from '../support/errors'
import type { Host } from '../support/host'
import type { LocalState } from './local-state'
import type { WriteOptions } from './types'

interface WriterParts {
  host: Host
  local: LocalState
  models: readonly Model[]
  /** Writes go through the app's `send`. */
  viaApi: boolean
  /** Starts the database, or throws if it is closed. */
  start(): void
  onNewWrite(): void
}

/** What a write is called, and what kind it is. */
type Label = Pick<OrderedWrite, 'name' | 'args' | 'mutator' | 'undoes'>

/** Turns the app's calls into writes in the outbox. */
export class Writer {
  readonly #parts: WriterParts
  /** Writes made before the stored ones were known. */
  #early: string[] | undefined = []

  constructor(parts: WriterParts) {
    this.#parts = parts
  }

  commit(fill: (draft: Draft) => void, options: WriteOptions = {}): Write & { edits: RowEdit[] } {
    const { host, local, start } = this.#parts
    start()
    const args = options.args === undefined ? undefined : toJson(options.args, ['args'])
    const edits = Draft.run(local.view.source, fill)
    return { ...this.#queue(host.id(), edits, { name: options.name, args }), edits }
  }

  write(recipe: (tx: Record<string, unknown>) => unknown, options?: WriteOptions): Write {
    const fill = (draft: Draft): void => requireSynchronous(recipe(transactionOf(draft, this.#parts.models)))
    const { id, saved, confirmed } = this.commit(fill, options)
    return { id, saved, confirmed }
  }

  mutate(name: string, args: unknown): Write {
    const { host, local, start } = this.#parts
    const { evaluator, pending } = local.view
    start()
    const call = prepareCall(evaluator.mutators, name, args)
    const id = host.id()
    const edits = pending.rehearse(id, (source) => evaluator.call(call, source))
    return this.#queue(id, edits, { ...call, mutator: true })
  }

  can(direction: Direction): boolean {
    return !!this.#latest(direction)
  }

  reverse(direction: Direction): Write | undefined {
    const { host, local, viaApi, start } = this.#parts
    const { view } = local
    const step = this.#latest(direction)
    if (!step) return undefined
    start()
    view.pending.settle()
    // A server may add fields to an inserted row, and its run of a mutator may give them other values.
    const isStillOurs = ({ model, key, after = {} }: RowEdit, now: Fields): boolean =>
      (step.follows && view.isAsInserted(model.type, key)) ||
      (viaApi && diff(after, now).every(({ op }) => op === 'add'))
    const edits = Draft.run({ ...view.source, ready: true }, (draft) =>
      reverseEdits(draft, step.edits, isStillOurs),
    )
    view.evaluator.history.forget(step.id)
    const write = this.#queue(host.id(), edits, { name: direction, undoes: step.id }, direction)
    return edits.length ? write : undefined
  }

  retry(id: string): Write {
    const { host, local, start, onNewWrite } = this.#parts
    const { outbox } = local
    start()
    const write = outbox.get(id)
    if (!write) throw new StreamDBError('row-not-found', `The outbox has no write ${id}.`)
    const receipt = outbox.receipts.issue(id)
    if (!isPending(write)) {
      const order = outbox.nextOrder(host.now())
      const afresh = { error: undefined, byKey: false, baseline: undefined, watchedIn: undefined }
      outbox.update(id, { state: 'queued', order, ...afresh })
    }
    if (!outbox.unsaved?.fresh.has(id)) outbox.receipts.saved(id)
    onNewWrite()
    local.publish()
    return receipt
  }

  discard(id: string): void {
    const { local, start } = this.#parts
    start()
    local.view.evaluator.history.forget(id)
    local.outbox.discard(id)
    local.publish()
  }

  /** If the clock has gone back since the stored writes were made, the newer ones must still follow them. */
  storeLoaded(): void {
    const { host, local } = this.#parts
    const { outbox } = local
    const early = this.#early ?? []
    this.#early = undefined
    const last = [...outbox.all()].slice(-early.length)
    if (early.every((id, index) => last[index]?.id === id)) return
    for (const id of early) outbox.update(id, { order: outbox.nextOrder(host.now()) })
    this.#parts.onNewWrite()
  }

  /** A failed write is passed over, but keeps its place in case it is retried. */
  #latest(direction: Direction): Step | undefined {
    const { view, outbox } = this.#parts.local
    return view.evaluator.history.latest(direction, (id) => outbox.get(id)?.state === 'failed')
  }

  #queue(id: string, edits: RowEdit[], label: Label, reversal?: Direction): Write {
    const { host, local, viaApi, onNewWrite } = this.#parts
    const { outbox, view } = local
    const { history, openedAt } = view.evaluator
    const write = outbox.receipts.issue(id)
    // A call that changes nothing here may do so on newer rows, or in the app's API.
    if (edits.length || label.mutator || (viaApi && label.name !== undefined && !reversal)) {
      const follows = !!label.mutator || edits.some(({ model, key }) => !view.source.isLoaded(model, key))
      if (edits.length || follows) history.record({ id, edits, follows }, reversal)
      const content: OrderedWrite = {
        id,
        order: outbox.nextOrder(host.now()),
        ...label,
        changes: edits.map((edit) => toChange(edit, !!reversal)),
        merged: [...new Set(edits.flatMap(({ model }) => (model.merge ? model.type : [])))],
        openedAt,
      }
      outbox.add({ ...content, state: 'queued', attempts: 0 })
      if (!outbox.unsaved) outbox.receipts.saved(id)
      this.#early?.push(id)
      onNewWrite()
    } else outbox.receipts.finish(id)
    local.publish()
    return write
  }
}
