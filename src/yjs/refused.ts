import { errorOf, isSetAside } from '../outbox/delivery'
import { fromPlain } from '../support/errors'
import type { StreamDBError } from '../support/errors'
import { getOrAdd } from '../support/maps'
import type { Calls, EditEntry } from './calls'
import { typedIn } from './typed-text'
import { fromBase64, joinUpdates } from './updates'

/** The edits of a document that were not accepted. They stay in the outbox until they are retried or discarded. */
export interface RefusedEdits {
  /** The key of the document's row, which may be gone. */
  readonly key: string
  /** Why the first of them was refused. */
  readonly error: StreamDBError
  /** What was typed in them, with a line break between passages. */
  readonly text: string
  /** Their Yjs update. Applied to a copy of the document, it shows that as it would have been. */
  readonly update: Uint8Array
  retry(): void
  discard(): void
}

function toRefusedEdits(calls: Calls, entries: [EditEntry, ...EditEntry[]]): RefusedEdits {
  const [first] = entries
  const { outbox, view } = calls.tab.local
  const failure = isSetAside(first.delivery) && errorOf(first.delivery)
  const left = (): string[] => entries.flatMap(({ id }) => (outbox.get(id) ? id : []))
  let update: Uint8Array | undefined
  let text: string | undefined
  const updates = (): Uint8Array[] => entries.map(({ args }) => fromBase64(args.update))
  return {
    key: first.args.key,
    error: failure ? fromPlain(failure) : (view.pending.problemOf(first.id) as StreamDBError),
    get update() {
      return (update ??= joinUpdates(updates()))
    },
    get text() {
      return (text ??= typedIn(updates()))
    },
    retry() {
      for (const id of left()) calls.actions.retry(id)
      // The document may be closed, and then nothing else would bring its field up to date.
      if (calls.shape.text !== undefined) calls.tidy(first.args.key)
    },
    discard: () => left().forEach((id) => calls.actions.discard(id)),
  }
}

/** Finds the edits in the outbox that no document shows. What has not changed stays the same object. */
export class Refusals {
  readonly #calls: Calls
  #byKey = new Map<string, { ids: string; edits: RefusedEdits }>()
  #all: readonly RefusedEdits[] = []

  constructor(calls: Calls) {
    this.#calls = calls
  }

  /** One for each document that has any. */
  all(): readonly RefusedEdits[] {
    const { tab } = this.#calls
    const found = new Map<string, EditEntry[]>()
    for (const entry of tab.isForgotten() ? [] : this.#calls.edits()) {
      if (isSetAside(entry.delivery) || tab.local.view.pending.problemOf(entry.id))
        getOrAdd(found, entry.args.key, () => []).push(entry)
    }
    const known = this.#byKey
    this.#byKey = new Map()
    for (const [key, entries] of found) {
      const ids = entries.map(({ args, delivery }) => `${args.id} ${isSetAside(delivery)}`).join()
      const old = known.get(key)
      const edits = old?.ids === ids ? old.edits : toRefusedEdits(this.#calls, entries as [EditEntry])
      this.#byKey.set(key, { ids, edits })
    }
    const all = [...this.#byKey.values()].map(({ edits }) => edits)
    const isSame = all.length === this.#all.length && all.every((edits, at) => edits === this.#all[at])
    return isSame ? this.#all : (this.#all = all)
  }
}
