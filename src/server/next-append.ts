import type { Model } from '../protocol/definition'
import type { RowEdit, RowSource } from '../protocol/draft'
import type { ChangeEvent, Operation } from '../protocol/events'
import { copyJson } from '../protocol/json'
import type { Fields } from '../protocol/json'
import { runMutator } from '../protocol/mutators'
import { getOrAdd } from '../support/maps'
import type { PushedWrite } from '../transport/push-format'
import { commitEvent, emptyEvent } from './commit-events'
import type { PushRecord } from './ledger'
import { runEvents } from './plain-writes'
import type { Reading } from './reading'
import type { Setup } from './setup'

/**
 * An append that is being put together. Each write sees the rows of the reading with the earlier writes
 * laid over them. The reading itself changes only when the append is read back from the stream.
 */
export class NextAppend implements RowSource {
  readonly reading: Reading
  /** The length of its events so far, in characters. */
  length = 0
  readonly #setup: Setup
  readonly #events: string[] = []
  readonly #pushes: PushRecord[] = []
  readonly #written = new Map<Model, Map<string, Fields | undefined>>()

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
    const { mutators = {}, models } = this.#setup
    // A conflict runs the write again, so it must not be able to change what it was given.
    const own = copyJson(write)
    const edits =
      'name' in own
        ? runMutator(mutators, [...models.values()], own, context, this)
        : runEvents(own.events, context, this, this.#setup)
    const origin = { txid: write.id, author }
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
  }

  record(push: PushRecord): void {
    this.#pushes.push(push)
  }

  body(count: number): string {
    return `[${[...this.#events, JSON.stringify(commitEvent({ count, pushes: this.#pushes }))].join()}]`
  }
}

function operationOf({ model, before, after }: RowEdit): Operation {
  if (!after) return 'delete'
  // Readers of such a collection would merge an update, and keep a field that was removed.
  return !before ? 'insert' : model.merge ? 'upsert' : 'update'
}
