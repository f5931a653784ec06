import { toModels } from '../protocol/definition'
import type { Model } from '../protocol/definition'
import type { RowEdit, RowSource } from '../protocol/draft'
import type { Drawn } from '../protocol/draws'
import { builtIn, checkEdits, withCascades, withoutCascades } from '../protocol/extension'
import type { Fields } from '../protocol/json'
import { runMutator } from '../protocol/mutators'
import type { Call, Mutators } from '../protocol/mutators'
import { onlyGainedFields, reversalOf } from '../protocol/reversal'
import { StreamDBError, wrap } from '../support/errors'
import { rebase, toChange } from './changes'
import type { RowChange } from './changes'
import { History } from './history'
import type { Evaluation, Layer } from './layers'

/** Says what a pending write does to the rows beneath it, by the definitions of this release of the app. */
export class Evaluator {
  readonly history = new History()
  mutators: Mutators = {}
  /** What mutators are given, or a function that returns it. */
  context: unknown
  /** When this database started. */
  openedAt = 0
  /** Writes go through the app's `send`. */
  viaApi = false
  readonly #models: readonly Model[]

  constructor(models: readonly Model[]) {
    this.#models = models
  }

  /** It throws what the mutator does. `keep` is given the call's draws if this run adds to them. */
  call(call: Call, source: RowSource, keep: (drawn: Drawn) => void): RowEdit[] {
    const models = this.#models
    const run = builtIn(models, call.name)
    if (run) return run(source, call.args)
    const context = typeof this.context === 'function' ? (this.context as () => unknown)() : this.context
    const edits = checkEdits(models, runMutator(this.mutators, models, call, context, source, keep))
    return withCascades(models, edits, source)
  }

  /** While `reading` waits for the store, a write shows in those of its rows that are loaded. */
  evaluate(layer: Layer, source: RowSource, reading: Pick<Evaluation, 'waiting'>): RowEdit[] | StreamDBError {
    const { write } = layer
    const { name = '', args, openedAt = 0 } = write
    if (write.mutator) {
      try {
        return this.call({ name, args, drawn: layer.drawn }, source, (drawn) => (layer.drawn = drawn))
      } catch (thrown) {
        return wrap('conflict', `The mutator ${name} failed on the newest rows`, thrown)
      }
    }
    const leeway = {
      mayBeOlder: openedAt <= this.openedAt,
      mayHaveLanded: !!write.isWithApi,
      mayGainFields: this.viaApi,
    }
    const edits: RowEdit[] = []
    let dropped: StreamDBError | undefined
    // It reads on past a problem, so that its lazy rows stay in memory for when it applies again.
    let problem: StreamDBError | undefined
    for (const change of this.#changesOf(layer, source)) {
      const model = this.modelOf(change)
      const before = source.value(model, change.key)
      const edit = rebase(model, change, before, leeway)
      if (!(edit instanceof StreamDBError)) edits.push(edit)
      else if ((write.gathered || reading.waiting) && !before) dropped = edit
      else problem ??= edit
    }
    if (problem) return problem
    const complete = write.undoes === undefined ? withCascades : withoutCascades
    return edits.length ? complete(this.#models, edits, source) : (dropped ?? edits)
  }

  /** A pending write may do something else each time that the rows beneath it change, and its undo must reverse that. */
  #changesOf({ write, undone }: Layer, source: RowSource): RowChange[] {
    if (!undone?.effect || !source.ready) return write.changes
    const isStillOurs = ({ after = {} }: RowEdit, now: Fields): boolean =>
      this.viaApi && onlyGainedFields(after, now)
    return reversalOf(source, undone.effect, { isStillOurs }).edits.map(toChange)
  }

  /** A tab of another release may write to a collection that this one lacks. */
  modelOf({ collection, type }: Pick<RowChange, 'collection' | 'type'>): Model {
    return (
      this.#models.find((model) => model.type === type) ?? (toModels({ [collection]: { type } })[0] as Model)
    )
  }
}
