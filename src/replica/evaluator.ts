import { toModels } from '../protocol/definition'
import type { Model } from '../protocol/definition'
import { Draft } from '../protocol/draft'
import type { RowEdit, RowSource } from '../protocol/draft'
import { builtIn, checkEdits, withCascades } from '../protocol/extension'
import { runMutator } from '../protocol/mutators'
import type { Call, Mutators } from '../protocol/mutators'
import { reverseEdits } from '../protocol/reversal'
import { StreamDBError, wrap } from '../support/errors'
import { rebase, toChange } from './changes'
import type { OrderedWrite, RowChange } from './changes'
import { History } from './history'
import type { Layer } from './layers'

/** Says what a pending write does to the rows beneath it, by the definitions of this release of the app. */
export class Evaluator {
  readonly history = new History()
  mutators: Mutators = {}
  /** What mutators are given, or a function that returns it. */
  context: unknown
  /** When this database started. */
  openedAt = 0
  readonly #models: readonly Model[]
  /** For the undo of a call that was pending, by its stored changes: those that stand in for them. */
  readonly #followed = new WeakMap<RowChange[], RowChange[]>()

  constructor(models: readonly Model[]) {
    this.#models = models
  }

  /** It throws what the mutator does. */
  call(call: Call, source: RowSource): RowEdit[] {
    const models = this.#models
    const run = builtIn(models, call.name)
    if (run) return run(source, call.args)
    const context = typeof this.context === 'function' ? (this.context as () => unknown)() : this.context
    const edits = checkEdits(models, runMutator(this.mutators, models, call, context, source))
    return withCascades(models, edits, source)
  }

  evaluate(
    write: OrderedWrite,
    source: RowSource,
    layerOf: (id: string) => Layer | undefined,
  ): RowEdit[] | StreamDBError {
    const { name = '', args, openedAt = 0, undoes } = write
    if (write.mutator) {
      try {
        return this.call({ name, args }, source)
      } catch (thrown) {
        return wrap('conflict', `The mutator ${name} failed on the newest rows`, thrown)
      }
    }
    const undone = undoes === undefined ? undefined : layerOf(undoes)
    if (undone?.write.mutator && !undone.evaluation.problem && source.ready)
      this.#followCall(write, undone, source)

    const edits: RowEdit[] = []
    let dropped: StreamDBError | undefined
    for (const change of this.#followed.get(write.changes) ?? write.changes) {
      const model = this.#modelOf(change)
      const before = source.value(model, change.key)
      const edit = rebase(model, change, before, openedAt <= this.openedAt)
      if (!(edit instanceof StreamDBError)) edits.push(edit)
      else if (write.gathered && !before) dropped = edit
      else return edit
    }
    return edits.length ? withCascades(this.#models, edits, source) : (dropped ?? edits)
  }

  /** A call may do something else each time it runs, and its undo must reverse that. */
  #followCall(undo: OrderedWrite, { evaluation }: Layer, source: RowSource): void {
    const edits = Draft.run(source, (draft) => reverseEdits(draft, evaluation.edits, () => false))
    this.#followed.set(
      undo.changes,
      edits.map((edit) => toChange(edit, true)),
    )
  }

  /** A tab of another release may write to a collection that this one lacks. */
  #modelOf({ collection, type }: RowChange): Model {
    return (
      this.#models.find((model) => model.type === type) ?? (toModels({ [collection]: { type } })[0] as Model)
    )
  }
}
