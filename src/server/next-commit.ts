import type { Model } from '../protocol/definition'
import { Draft, requireSynchronous } from '../protocol/draft'
import type { RowEdit, RowSource } from '../protocol/draft'
import type { Drawn } from '../protocol/draws'
import { readChange } from '../protocol/events'
import { builtIn, checkEdits, extensionsOf, withCascades, withoutCascades } from '../protocol/extension'
import { jsonEqual } from '../protocol/json'
import type { Fields } from '../protocol/json'
import { isUndoable, runMutator } from '../protocol/mutators'
import type { Call } from '../protocol/mutators'
import { transactionOf } from '../protocol/transaction'
import { WriteRefusedError } from '../support/errors'
import { getOrAdd } from '../support/maps'
import type { PushedEvents } from '../transport/push-format'
import type { PushRecord } from './ledger'
import { editsOfEvents, editsOfUndo, requireAllowed } from './plain-writes'
import { ScopeIndex } from './scopes/scope-index'
import { UserRows } from './scopes/user-rows'
import type { Setup } from './setup'
import type { StreamState } from './state'
import type { Commit, Models, StreamLog, Write } from './stream-log'
import type { Undoable } from './write-results'

/** Who makes a write. A job has neither `user` nor `author`. */
export interface Caller {
  user?: string
  author?: string
  context: unknown
}

export type Recipe = (tx: ReturnType<typeof transactionOf>) => unknown

/**
 * A commit that is being put together. Each write sees the rows of the state with the earlier writes laid over them.
 * The state itself changes only once the commit is in the log. Each way to add a write adds all of it, or throws and
 * adds none.
 */
export class NextCommit implements RowSource, Commit {
  readonly state: StreamState
  readonly writes: { write: Write; text: string }[] = []
  readonly pushes: PushRecord[] = []
  /** The length of its writes and records so far, in characters. */
  length = 0
  /** It is to move the head on, even if it holds nothing. */
  isWanted = false
  readonly #log: StreamLog
  readonly #setup: Setup
  readonly #written = new Map<Model, Map<string, Fields | undefined>>()
  /** The rows of whoever made the last write. */
  #userRows: { caller: Caller; rows: UserRows } | undefined

  constructor(state: StreamState, log: StreamLog, setup: Setup) {
    this.state = state
    this.#log = log
    this.#setup = setup
  }

  get isEmpty(): boolean {
    return !this.writes.length && !this.pushes.length && !this.isWanted
  }

  value(model: Model, key: string): Fields | undefined {
    const written = this.#written.get(model)
    return written?.has(key) ? written.get(key) : this.state.rows.get(model.type, key)?.value
  }

  candidates(model: Model, where: Fields): Iterable<string> {
    return this.state.rows.indexes.candidates(model, where, this.#written.get(model)?.keys() ?? [])
  }

  *written(): Generator<[Model, string]> {
    for (const [model, rows] of this.#written) for (const key of rows.keys()) yield [model, key]
  }

  /** `context` is the caller's, with what `before` has added. `check` hears of what the run's schemas drew or dropped. */
  addCall(
    txid: string,
    call: Call,
    caller: Caller,
    context = caller.context,
    check?: (drawn: Drawn) => void,
  ): void {
    const setup = this.#setup
    const { mutators = {}, models } = setup
    const { user, author } = caller
    const own = mutators[call.name]?.privileged ? undefined : this.#rowsOf(caller)
    const rows = own ?? this
    const authority = { permit: (edit: RowEdit) => requireAllowed(edit, { context, allRows: this }, setup) }
    const builtInEdits = builtIn(models.values(), call.name)?.(rows, call.args, authority)
    const edits = builtInEdits ?? runMutator(mutators, [...models.values()], call, context, rows, check)
    own?.check(edits)
    const origin = { txid, author, derived: isUndoable(mutators[call.name]) || undefined }
    this.#add({ origin, user, call, edits: builtInEdits ?? this.#completed(edits) })
  }

  addRecipe(txid: string, recipe: Recipe): void {
    const models = [...this.#setup.models.values()]
    const edits = Draft.run(this, (draft) => requireSynchronous(recipe(transactionOf(draft, models))))
    this.#add({ origin: { txid }, edits: this.#completed(edits) })
  }

  /** Await it before an undo is added. The write that it reverses may be older than the state in memory. */
  async recall(undo: PushedEvents, { author }: Caller): Promise<void> {
    const { models } = this.#setup
    const txid = undo.undoes as string
    if (this.#undoable(txid, author)) return
    await this.recallPast()
    if (!extensionsOf(models.values()).length || this.#undoable(txid, author)) return
    // A device's events would bring a row back without its document.
    const gone = rowsNamedBy(undo, models).find(({ model, key }) => !this.value(model, key))
    if (gone)
      await this.#log.recallDeletes?.(this.state, { txid, author }, { type: gone.model.type, key: gone.key })
  }

  /** Whether it is known what this write of the caller's did. */
  remembers(txid: string, { author }: Caller): boolean {
    return !!this.#undoable(txid, author)
  }

  /** Reads what happened shortly before the state was loaded, unless that has been done. */
  async recallPast(): Promise<void> {
    await this.#log.recallPast?.(this.state)
  }

  /** An undo takes back what its write did on the server, if that is still known. */
  addEvents(pushed: PushedEvents, caller: Caller): void {
    const setup = this.#setup
    const { user, author } = caller
    const own = this.#rowsOf(caller)
    const rows = own?.withOrphans ?? this
    const undone = pushed.undoes === undefined ? undefined : this.#undoable(pushed.undoes, author)
    // A hidden row reads as missing, so its part of the write would be dropped in silence, and the rest would land.
    own?.requireNoneHidden(undone?.isWhole ? undone.edits : rowsNamedBy(pushed, setup.models))
    const sender = { ...caller, allRows: this }
    const given = undone?.isWhole ? [] : editsOfEvents(pushed, rows, sender, setup)
    if (pushed.undoes !== undefined && !undone) requireNoDocuments(given, setup.models)
    // A device's events never name the rows of an extension.
    const known = undone?.edits.filter(({ model }) => undone.isWhole || model.extension) ?? []
    const edits = [...given, ...editsOfUndo({ edits: known, isCall: !!undone?.isCall }, rows, sender, setup)]
    own?.check(edits)
    this.#add({
      origin: { txid: pushed.id, author, undoes: undone && pushed.undoes },
      user,
      edits: this.#completed(edits, pushed.undoes === undefined ? withCascades : withoutCascades),
    })
  }

  record(push: PushRecord): void {
    this.pushes.push(push)
    this.length += JSON.stringify(push).length
  }

  /** Returns the function that takes back all writes that are added after the call. */
  savepoint(): () => void {
    const [length, count] = [this.length, this.writes.length]
    return () => {
      this.length = length
      this.writes.length = count
      this.#written.clear()
      this.#userRows = undefined
      for (const { write } of this.writes) this.#layOver(write)
    }
  }

  /** Nothing if the caller sees every row. */
  #rowsOf(caller: Caller): UserRows | undefined {
    const { rules, models } = this.#setup
    const { user, author, context } = caller
    if (!rules || user === undefined || author === undefined) return undefined
    if (this.#userRows?.caller !== caller) {
      const index = ScopeIndex.of(this.state, rules)
      this.#userRows = { caller, rows: new UserRows(this, index, models, { user, author, context }) }
    }
    return this.#userRows.rows
  }

  /** The app's edits, held to the rules of extensions, and with what goes with them. */
  #completed(edits: RowEdit[], complete = withCascades): RowEdit[] {
    const models = [...this.#setup.models.values()]
    return complete(models, checkEdits(models, edits), this)
  }

  #add(write: Write): void {
    const text = this.#log.encode(write)
    this.writes.push({ write, text })
    this.length += text.length
    this.#layOver(write)
    this.#userRows?.rows.notice(write.edits)
    this.#compactMoved(write.edits)
  }

  /** Those who gain a row must not be sent what was deleted from its document. Readers see only the commit's result. */
  #compactMoved(edits: readonly RowEdit[]): void {
    const { rules, models, host } = this.#setup
    const extensions = extensionsOf(models.values())
    if (!rules || !extensions.length) return
    const hasMoved = ({ model: { type }, key, before, after }: RowEdit): boolean =>
      !!before &&
      !!after &&
      !jsonEqual(rules.placementOf(type, key, before), rules.placementOf(type, key, after))
    const moved = edits.filter(hasMoved)
    for (const call of extensions.flatMap((extension) => extension.compaction(this, moved)))
      this.addCall(host.id(), call, { context: undefined })
  }

  #layOver({ edits }: Write): void {
    for (const { model, key, after } of edits) getOrAdd(this.#written, model, () => new Map()).set(key, after)
  }

  #undoable(txid: string, author: string | undefined): Undoable | undefined {
    const staged = this.writes.findLast(
      ({ write: { origin } }) => origin.author === author && (origin.txid === txid || origin.undoes === txid),
    )?.write
    if (!staged) return this.state.results.find({ txid, author }, this.#setup.models, this)
    return staged.origin.undoes === txid
      ? undefined
      : { edits: staged.edits, isCall: !!staged.origin.derived, isWhole: true }
  }
}

function rowsNamedBy({ events }: PushedEvents, models: Models): Pick<RowEdit, 'model' | 'key'>[] {
  return events.flatMap((message) => {
    const event = readChange(message)
    const model = typeof event === 'object' && models.get(event.type)
    return model ? { model, key: event.key } : []
  })
}

/** Only the record of a delete has the documents that went with its row, or can tell that there were none. */
function requireNoDocuments(edits: readonly RowEdit[], models: Models): void {
  for (const { name, extension, parent } of models.values()) {
    if (extension && edits.some(({ model, before }) => !before && model.name === parent?.collection)) {
      throw new WriteRefusedError(
        `That delete is too old to undo: the row of ${parent?.collection} would come back without its document in ${name}.`,
      )
    }
  }
}
