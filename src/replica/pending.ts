import type { Model } from '../protocol/definition'
import type { Entry, Evidence, Tables } from '../protocol/delta'
import { divergenceKey } from '../protocol/divergence'
import type { RowEdit, RowSource } from '../protocol/draft'
import type { Drawn } from '../protocol/draws'
import type { FoundRow } from '../protocol/found-rows'
import { jsonEqual } from '../protocol/json'
import type { Fields } from '../protocol/json'
import { StreamDBError } from '../support/errors'
import type { Clock } from '../support/host'
import { getOrAdd } from '../support/maps'
import { SLICE_MS } from '../support/waits'
import type { OrderedWrite } from './changes'
import type { Evaluator } from './evaluator'
import { LayerStack } from './layer-stack'
import type { Ground } from './layer-stack'
import { layerOrder, LayerList } from './layers'
import type { Evaluation, Layer } from './layers'

const emptyEvaluation = (): Evaluation => ({ reads: new Map(), searches: [], edits: [], waiting: false })

export const groundless = (): StreamDBError =>
  new StreamDBError(
    'conflict',
    'The write that this one builds on, or reverses, has failed or was discarded.',
  )

const groundsOf = ({ needs = [], undoes }: OrderedWrite): string[] => (undoes ? [...needs, undoes] : needs)

/** Pending writes, laid over the confirmed rows in order. A write applies whole or not at all. */
export class PendingRows {
  readonly #stack: LayerStack
  readonly #evaluator: Evaluator
  readonly #layers = new Map<string, Layer>()
  readonly #failing = new Set<Layer>()
  readonly #waiting = new LayerList()
  /** By the id of a write: the layers that reverse it or build on it. */
  readonly #dependents = new Map<string, Set<Layer>>()
  #newDraws = new Map<string, Drawn>()
  #rehearsed: { id: string; evaluation: Evaluation } | undefined

  constructor(ground: Ground, evaluator: Evaluator) {
    this.#stack = new LayerStack(ground)
    this.#evaluator = evaluator
  }

  get size(): number {
    return this.#layers.size
  }

  /** The ids of the writes that do not apply. */
  get conflicts(): string[] {
    this.settle()
    return [...this.#failing].flatMap((layer) => (this.#waits(layer) ? [] : layer.write.id))
  }

  has(id: string): boolean {
    return this.#layers.has(id)
  }

  /** The pending write that is this row's `inserter` or its `maker`, if one is. */
  originOf(type: string, key: string, role: 'inserter' | 'maker'): string | undefined {
    this.settle()
    const row = this.#stack.rowsOf(type)?.get(key)
    return row?.[role]?.entries.has(row) ? row[role].write.id : undefined
  }

  /** The row as pending writes leave it, if any changes it. */
  get(type: string, key: string): Entry | undefined {
    this.settle()
    return this.#stack.rowsOf(type)?.get(key)?.below()
  }

  /** The keys that pending writes read or change. */
  keys(type: string): Iterable<string> {
    this.settle()
    return this.#stack.rowsOf(type)?.keys() ?? []
  }

  /** Every version that a write leaves of a row of this type. */
  versions(type: string): Entry[] {
    const rows = [...(this.#stack.rowsOf(type)?.values() ?? [])]
    return rows.flatMap((row) => row.writers.items.flatMap((layer) => layer.entries.get(row) ?? []))
  }

  /** Whether a pending write reads or changes this row. */
  holds(type: string, key: string): boolean {
    return !!this.#stack.rowsOf(type)?.has(key)
  }

  /** Whether this write, or one before it, needs rows that are not loaded. It then has neither events nor a problem. */
  isWaiting(id: string): boolean {
    this.settle()
    const layer = this.#layers.get(id)
    return !!layer && this.#waits(layer)
  }

  /** Why the write does not apply to the newest rows. */
  problemOf(id: string): StreamDBError | undefined {
    return this.isWaiting(id) ? undefined : this.#layers.get(id)?.evaluation.problem
  }

  /** What the write does to the newest rows, as far as they are loaded. Nothing if it does not apply. */
  editsOf(id: string): RowEdit[] | undefined {
    return this.problemOf(id) ? undefined : this.#layers.get(id)?.evaluation.edits
  }

  /** Runs a new call on top of all writes, and keeps the evaluation for its `add`. It throws what the mutator does. */
  rehearse(id: string, call: (source: RowSource) => RowEdit[]): RowEdit[] {
    this.settle()
    const evaluation = emptyEvaluation()
    try {
      evaluation.edits = call(this.#stack.sourceFor(evaluation))
    } catch (thrown) {
      // An earlier write that waits for its rows may yet make what this call misses.
      evaluation.waiting ||= this.#waiting.items.some((layer) => layer.evaluation.waiting)
      if (!evaluation.waiting) throw thrown
    } finally {
      for (const row of evaluation.reads.keys()) this.#stack.forgetIfUnread(row)
    }
    this.#rehearsed = evaluation.waiting ? undefined : { id, evaluation }
    return evaluation.waiting ? [] : evaluation.edits
  }

  /** Adds a write, or takes its new order or changes. */
  add(write: OrderedWrite): void {
    const known = this.#layers.get(write.id)
    if (known?.write.order === write.order) {
      const content = write.mutator ? 'args' : 'changes'
      const hasNewDraws = known.write.drawn !== write.drawn && !jsonEqual(known.drawn, write.drawn)
      if (hasNewDraws) known.drawn = write.drawn
      if (hasNewDraws || known.write[content] !== write[content]) this.#stack.mark(known, true)
      known.write = write
      return this.#link(known)
    }
    this.remove(write.id)
    const rehearsed = this.#rehearsed?.id === write.id ? this.#rehearsed.evaluation : undefined
    this.#rehearsed = undefined
    const layer: Layer = {
      write,
      evaluation: emptyEvaluation(),
      expired: !rehearsed,
      entries: new Map(),
      effect: rehearsed?.edits,
      drawn: write.drawn,
    }
    this.#link(layer)
    const reads = rehearsed?.reads ?? write.changes.map((change) => [change, undefined] as const)
    const ownRows = [...reads].map(([{ type, key }, value]) => [this.#stack.row(type, key), value] as const)
    this.#layers.set(write.id, layer)
    this.#setEvaluation(layer, { ...(rehearsed ?? emptyEvaluation()), reads: new Map(ownRows) })
    this.#stack.add(layer)
  }

  /** `isVoid`: it has failed or was discarded, so its undo has nothing to take back. */
  remove(id: string, isVoid = false): void {
    const layer = this.#layers.get(id)
    if (!layer) return
    if (isVoid) layer.effect = []
    this.#layers.delete(id)
    for (const other of groundsOf(layer.write)) {
      const dependents = this.#dependents.get(other)
      if (dependents?.delete(layer) && !dependents.size) this.#dependents.delete(other)
    }
    if (isVoid || layer.evaluation.problem) this.#markDependents(layer)
    layer.undone = undefined
    this.#stack.lift(layer)
    this.#setEvaluation(layer, emptyEvaluation())
  }

  /** For the fold, of each change: whether it is a pending write's, to a row that someone else, or a reset, has changed first. */
  isRace(txid: string | undefined, type: string, key: string, replacesAll: boolean): boolean {
    const row = this.#stack.rowsOf(type)?.get(key)
    if (!row) return false
    const isOwn = txid !== undefined && this.#layers.has(txid)
    const isSecond = row.isContested || replacesAll
    row.isContested = isSecond || !isOwn
    // An API may give a write's events any txid.
    return isSecond && (isOwn || (!!txid && this.#evaluator.viaApi))
  }

  /**
   * Call before a delta is applied, which may confirm writes. A peer's change that came just ahead of one is in the same
   * delta, so the write was never evaluated on it. Its undo must go by what the fold saw it do.
   */
  beforeEchoes({ txids, races = [] }: Pick<Evidence, 'txids' | 'races'>): void {
    if (this.#layers.size && txids.some((txid) => this.#layers.has(txid))) this.settle()
    const effects = new Map<Layer, Map<string, RowEdit>>()
    for (const { txid, type, key, before, after } of races) {
      const layer = this.#layers.get(txid)
      if (!layer) continue
      const raced = getOrAdd(effects, layer, () => new Map<string, RowEdit>())
      const model = this.#evaluator.modelOf({ collection: type, type })
      // A row may take two events, of which the first deletes it.
      getOrAdd(raced, divergenceKey(type, key), () => ({ model, key, before, after })).after = after
    }
    for (const [layer, raced] of effects) {
      // A tab that first saw the write when the API had it has no effect on record, and the leader's fold tells only of races.
      const { effect = layer.evaluation.waiting ? [] : layer.evaluation.edits } = layer
      const expected = effect.map((edit) => [divergenceKey(edit.model.type, edit.key), edit] as const)
      this.#setEffect(layer, [...new Map([...expected, ...raced]).values()])
    }
  }

  /** By id, the draws of the calls whose runs have added to them since the last time. They must be stored. */
  takeDraws(): Map<string, Drawn> {
    const draws = this.#newDraws
    this.#newDraws = new Map()
    return draws
  }

  /** The rows that match, as all pending writes leave them. The next call may change the array. */
  find(model: Model, where: Fields): readonly FoundRow[] {
    this.settle()
    return this.#stack.searchCache.find(model, where)
  }

  /** Call before `changes` are merged into the `confirmed` rows, while it can still be seen what they replace. */
  beforeMerge(changes: Tables, confirmed: Tables): void {
    this.#stack.noteReplaced(changes, confirmed)
  }

  /** These confirmed rows have changed, or have entered or left memory. */
  rebase(changes: Tables): void {
    this.#stack.noteReplaced(changes, undefined)
    this.#stack.markReadersOf(changes)
  }

  /** All confirmed rows have been replaced. Those of a lazy collection must be asked for again. */
  rebaseAll(before: Tables, after: Tables): void {
    this.#stack.searchCache.clear()
    for (const tables of [before, after]) this.#stack.noteReplaced(tables, before)
    for (const layer of this.#layers.values()) {
      const { searches, problem } = layer.evaluation
      // A write has no effect on record before the first load, so it runs again even if it reads the same rows.
      this.#stack.mark(
        layer,
        !!problem || !layer.effect || !!layer.undone || searches.some(({ model }) => model.lazy),
      )
    }
  }

  /** Call when rows have been loaded. */
  wake(): void {
    for (const layer of this.#waiting.items) this.#stack.mark(layer, true)
  }

  /** Brings every marked layer up to date. */
  settle(): void {
    if (this.#stack.needsPass) this.#stack.pass((layer) => this.#evaluate(layer))
  }

  /** Does a time slice of what `settle` would, and says whether that was all. It is for layers that have yet to run. */
  settleSlice(clock: Clock): boolean {
    const end = clock.elapsed() + SLICE_MS
    this.#stack.pass(
      (layer) => this.#evaluate(layer),
      () => clock.elapsed() >= end,
    )
    return !this.#stack.needsPass
  }

  #evaluate(layer: Layer): void {
    const { write } = layer
    const evaluation = emptyEvaluation()
    const source = this.#stack.sourceFor(evaluation, layer)
    const [drawn, hadProblem] = [layer.drawn, !!layer.evaluation.problem]
    layer.undone = this.#beneath(layer, write.undoes) ?? layer.undone
    const isGroundless =
      !layer.undone && write.needs?.some((id) => this.#beneath(layer, id)?.evaluation.problem)
    const outcome = isGroundless ? groundless() : this.#evaluator.evaluate(layer, source, evaluation)
    if (layer.drawn && layer.drawn !== drawn) this.#newDraws.set(write.id, layer.drawn)
    if (!Array.isArray(outcome)) evaluation.problem = outcome
    else if (!evaluation.waiting || !write.mutator) evaluation.edits = outcome
    // A built-in mutator adds a row under a random key without asking for it, which would wait for the store.
    for (const { model, key, before } of evaluation.edits)
      getOrAdd(evaluation.reads, this.#stack.row(model.type, key), () => before)
    layer.expired = false
    this.#setEvaluation(layer, evaluation)
    if (hadProblem !== !!evaluation.problem) this.#markDependents(layer)
    // Before the first load an upsert looks like an insert, and its undo would delete the row.
    if (evaluation.waiting || !source.ready) return
    // Over its own echo a write seems to do nothing. A delete that still finds its row has not landed.
    const isTelling =
      evaluation.edits.length && evaluation.edits.every(({ before, after }) => before && !after)
    if (!write.isWithApi || isTelling) this.#setEffect(layer, evaluation.edits)
    // Its rows may have changed through the store, unseen by the fold, which alone can tell what it does to them.
    else for (const row of evaluation.reads.keys()) row.isContested = true
  }

  #setEffect(layer: Layer, effect: RowEdit[]): void {
    const { id, debounce } = layer.write
    layer.effect = effect
    this.#evaluator.history.revise(debounce?.group ?? id, id, effect, layer.drawn)
    this.#markDependents(layer, ({ undoes }) => undoes === id)
  }

  #beneath(layer: Layer, id = ''): Layer | undefined {
    const other = this.#layers.get(id)
    return other && layerOrder(other, layer) < 0 ? other : undefined
  }

  #link(layer: Layer): void {
    for (const id of groundsOf(layer.write)) getOrAdd(this.#dependents, id, () => new Set()).add(layer)
  }

  /** A retry can put a write after those that depend on it. A pass only goes up, so those are left as they are. */
  #markDependents(layer: Layer, isAffected = (_: OrderedWrite): boolean => true): void {
    for (const other of this.#dependents.get(layer.write.id) ?? [])
      if (layerOrder(layer, other) < 0 && isAffected(other.write)) this.#stack.mark(other, true)
  }

  #setEvaluation(layer: Layer, evaluation: Evaluation): void {
    this.#stack.setEvaluation(layer, evaluation)
    this.#failing[evaluation.problem ? 'add' : 'delete'](layer)
    this.#waiting[evaluation.waiting || evaluation.presuming ? 'add' : 'delete'](layer)
  }

  #waits(layer: Layer): boolean {
    const [first] = this.#waiting.items
    return !!first && layerOrder(first, layer) <= 0
  }
}
