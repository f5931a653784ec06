import type { Model } from '../protocol/definition'
import { Draft } from '../protocol/draft'
import type { RowEdit, RowSource } from '../protocol/draft'
import type { ChangeEvent, Operation } from '../protocol/events'
import { copyJson } from '../protocol/json'
import type { Fields } from '../protocol/json'
import { runMutator } from '../protocol/mutators'
import { reverseEdits } from '../protocol/reversal'
import { getOrAdd } from '../support/maps'
import type { PushedWrite } from '../transport/push-format'
import { commitEvent, emptyEvent } from './commit-events'
import type { Origin } from './commit-events'
import type { PushRecord } from './ledger'
import { foldEvents, permit } from './plain-writes'
import type { Reading } from './reading'
import type { Setup } from './setup'

/**
 * An append that is being put together. Each write sees the rows of the reading with the earlier writes
 * laid over them. The reading itself changes only when the append is read back from the stream.
 */
export class NextAppend implements RowSource {
  readonly reading: Reading
  /** The length of its events and records so far, in characters. */
  length = 0
  readonly #setup: Setup
  readonly #events: string[] = []
  readonly #pushes: PushRecord[] = []
  /** The writes whose rows the server worked out, for an undo in the same append. */
  readonly #calls: { origin: Origin; edits: RowEdit[] }[] = []
  #written = new Map<Model, Map<string, Fields | undefined>>()

  constructor(reading: Reading, setup: Setup) {
    this.reading = reading
    this.#setup = setup
  }

  get isEmpty(): boolean {
    return !this.#events.length && !this.#pushes.length
  }

  value(model: Model, key: string): Fields | undefined {
    const written = this.#written.get(model)
    return written?.has(key) ? written.get(key) : this.reading.tables.get(model.type)?.get(key)?.value
  }

  candidates(model: Model, where: Fields): Iterable<string> {
    return this.reading.indexes.candidates(model, where, this.#written.get(model)?.keys() ?? [])
  }

  /** Adds all of a write, or throws and adds none of it. */
  run(write: PushedWrite, context: unknown, author?: string): void {
    // A conflict runs the write again, so it must not be able to change what it was given.
    const { edits, derived } = this.#editsOf(copyJson(write), context, author)
    const origin: Origin = { txid: write.id, author, derived }
    const events = edits.map((edit): ChangeEvent => {
      const { model, key, after: value } = edit
      return { type: model.type, key, value, headers: { operation: operationOf(edit), ...origin } }
    })
    for (const text of (events.length ? events : [emptyEvent(origin)]).map((event) =>
      JSON.stringify(event),
    )) {
      this.#events.push(text)
      this.length += text.length
    }
    for (const { model, key, after } of edits) getOrAdd(this.#written, model, () => new Map()).set(key, after)
    if (derived) this.#calls.push({ origin, edits })
  }

  record(push: PushRecord): void {
    this.#pushes.push(push)
    this.length += JSON.stringify(push).length
  }

  /** Returns the function that takes back all writes that are added after the call. */
  savepoint(): () => void {
    const { length } = this
    const [events, calls] = [this.#events.length, this.#calls.length]
    const written = new Map([...this.#written].map(([model, rows]) => [model, new Map(rows)]))
    return () => {
      this.length = length
      this.#events.length = events
      this.#calls.length = calls
      this.#written = written
    }
  }

  body(count: number): string {
    const { offset, since = offset } = this.reading
    return `[${[...this.#events, JSON.stringify(commitEvent({ count, since, pushes: this.#pushes }))].join()}]`
  }

  #editsOf(write: PushedWrite, context: unknown, author?: string): { edits: RowEdit[]; derived?: true } {
    const setup = this.#setup
    const { mutators = {}, models } = setup
    if ('name' in write)
      return { edits: runMutator(mutators, [...models.values()], write, context, this), derived: true }
    const call = { txid: write.undoes ?? '', author }
    const staged = this.#calls.find(({ origin }) => origin.txid === call.txid && origin.author === author)
    const undone = staged?.edits ?? this.reading.effects.editsOf(call, models, this)
    if (!undone) return { edits: permit(() => foldEvents(write, this, setup), context, setup) }
    const reversal = (): RowEdit[] => Draft.run(this, (draft) => reverseEdits(draft, undone, () => false))
    return { edits: permit(reversal, context, setup), derived: true }
  }
}

function operationOf({ model, before, after }: RowEdit): Operation {
  if (!after) return 'delete'
  // Readers of such a collection would merge an update, and keep a field that was removed.
  return !before ? 'insert' : model.merge ? 'upsert' : 'update'
}
