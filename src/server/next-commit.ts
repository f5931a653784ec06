import type { Model } from '../protocol/definition'
import { Draft, requireSynchronous } from '../protocol/draft'
import type { RowEdit, RowSource } from '../protocol/draft'
import { copyJson } from '../protocol/json'
import type { Fields } from '../protocol/json'
import { runMutator } from '../protocol/mutators'
import type { Call } from '../protocol/mutators'
import { reverseEdits } from '../protocol/reversal'
import { transactionOf } from '../protocol/transaction'
import { getOrAdd } from '../support/maps'
import type { PushedEvents } from '../transport/push-format'
import type { PushRecord } from './ledger'
import { foldEvents, permit } from './plain-writes'
import type { Setup } from './setup'
import type { StreamState } from './state'
import type { Commit, StreamLog, Write } from './stream-log'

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
  readonly #log: StreamLog
  readonly #setup: Setup
  readonly #written = new Map<Model, Map<string, Fields | undefined>>()

  constructor(state: StreamState, log: StreamLog, setup: Setup) {
    this.state = state
    this.#log = log
    this.#setup = setup
  }

  get isEmpty(): boolean {
    return !this.writes.length && !this.pushes.length
  }

  value(model: Model, key: string): Fields | undefined {
    const written = this.#written.get(model)
    return written?.has(key) ? written.get(key) : this.state.rows.get(model.type, key)?.value
  }

  candidates(model: Model, where: Fields): Iterable<string> {
    return this.state.rows.indexes.candidates(model, where, this.#written.get(model)?.keys() ?? [])
  }

  addCall(txid: string, call: Call, { user, author, context }: Caller): void {
    const { mutators = {}, models } = this.#setup
    const edits = runMutator(mutators, [...models.values()], call, context, this)
    this.#add({ origin: { txid, author, derived: true }, user, call, edits })
  }

  addRecipe(txid: string, recipe: Recipe): void {
    const models = [...this.#setup.models.values()]
    const edits = Draft.run(this, (draft) => requireSynchronous(recipe(transactionOf(draft, models))))
    this.#add({ origin: { txid }, edits })
  }

  /** The undo of a mutator's call takes back what the server's run did, if that is still known. */
  addEvents(pushed: PushedEvents, { user, author, context }: Caller): void {
    const setup = this.#setup
    const undone = pushed.undoes === undefined ? undefined : this.#editsOfCall(pushed.undoes, author)
    const changed = (): RowEdit[] =>
      undone
        ? Draft.run(this, (draft) => reverseEdits(draft, undone, () => false))
        : // A conflict runs the write again, so it must not be able to change what it was given.
          foldEvents(copyJson(pushed), this, setup)
    const edits = permit(changed, context, setup)
    this.#add({ origin: { txid: pushed.id, author, derived: undone && true }, user, edits })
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
      for (const { write } of this.writes) this.#layOver(write)
    }
  }

  #add(write: Write): void {
    const text = this.#log.encode(write)
    this.writes.push({ write, text })
    this.length += text.length
    this.#layOver(write)
  }

  #layOver({ edits }: Write): void {
    for (const { model, key, after } of edits) getOrAdd(this.#written, model, () => new Map()).set(key, after)
  }

  #editsOfCall(txid: string, author: string | undefined): RowEdit[] | undefined {
    const staged = this.writes.find(
      ({ write: { origin } }) => origin.derived && origin.txid === txid && origin.author === author,
    )
    return staged?.write.edits ?? this.state.calls.editsOf({ txid, author }, this.#setup.models, this)
  }
}
