import { beforeClosing } from '../collections/closing'
import { INTERNALS } from '../db/internals'
import type { Internals } from '../db/internals'
import type { AnyStreamDB, OutboxRow } from '../db/types'
import { isSetAside } from '../outbox/delivery'
import type { QueueCall } from '../protocol/extension'
import { ignore } from '../support/async'
import { closedError, StreamDBError } from '../support/errors'
import { getOrAdd } from '../support/maps'
import { Calls } from './calls'
import { sendLastTidies } from './logout'
import { Refusals } from './refused'
import type { RefusedEdits } from './refused'
import { editName, tidyName } from './rows'
import type { Shape, TidyArgs } from './rows'
import { SharedDocument } from './shared-document'

export const NONE: readonly RefusedEdits[] = []

export const internalsOf = (db: object): Internals | undefined =>
  (db as { [INTERNALS]?: () => Internals } | undefined)?.[INTERNALS]?.()

/** The documents of one collection that a database has open, and the upkeep of their calls in its outbox. */
export class OpenDocuments {
  readonly shape: Shape
  /** Unset until the database starts. */
  beforeLogout: (() => Promise<void>) | undefined
  readonly #open = new Map<string, { document: SharedDocument; users: number }>()
  #calls: Calls | undefined
  #refusals: Refusals | undefined
  /** Ends what watches the database on behalf of the open documents. */
  #unwatch: (() => void) | undefined

  constructor(shape: Shape) {
    this.shape = shape
  }

  start(given: object, queue: QueueCall): void {
    const db = given as AnyStreamDB
    const tab = internalsOf(db) as Internals
    const calls = (this.#calls = new Calls(this.shape, tab, queue, {
      retry: (id) => db.outbox.utils.retry(id),
      discard: (id) => db.outbox.utils.discard(id),
    }))
    this.#refusals = new Refusals(calls)
    // A component closes its document just before its database, and its last words have yet to be sent then.
    beforeClosing(tab.local.view, () => {
      this.#finishTyping()
      return this.#open.size || calls.edits().length ? Promise.resolve() : undefined
    })
    this.beforeLogout = () => sendLastTidies(db, tab)
    void tab.local.modes?.connected
      .then(() => db.preload())
      .then(() => this.#finishEarlierTyping(calls))
      .catch(ignore)
  }

  /** Never in a handler, which starts no database. */
  get isOnPlainStream(): boolean {
    return !!this.#calls && !this.#calls.tab.settings.server
  }

  get refused(): readonly RefusedEdits[] {
    return this.#refusals?.all() ?? NONE
  }

  /** Starts the database. Returns the document, and the function that lets go of it. */
  acquire(db: AnyStreamDB, key: string): [SharedDocument, () => void] {
    if (db.status.connection === 'closed') throw closedError()
    this.#unwatch ??= this.#watch(db)
    const calls = this.#calls as Calls
    const entry = getOrAdd(this.#open, key, () => ({
      document: new SharedDocument(db, calls, this.#refusals as Refusals, key),
      users: 0,
    }))
    entry.users++
    const release = (): void => {
      if (--entry.users) return
      entry.document.finishTyping()
      entry.document.close(new StreamDBError('closed', 'The document was closed before it had loaded.'))
      this.#open.delete(key)
      if (!this.#open.size) this.#stopWatching()
    }
    return [entry.document, release]
  }

  #watch(db: AnyStreamDB): () => void {
    const tab = internalsOf(db) as Internals
    const outbox = db.outbox.subscribeChanges((changes) =>
      changes.forEach(({ value }) => this.#callChanged(value)),
    )
    const stops = [
      () => outbox.unsubscribe(),
      tab.host.page.watch((event) => (event === 'depart' || tab.host.page.hidden()) && this.#finishTyping()),
      db.subscribeStatus(({ connection }) => {
        if (connection !== 'closed') return
        this.#open.forEach(({ document }) => document.close(closedError()))
        this.#stopWatching()
      }),
    ]
    return () => stops.forEach((stop) => stop())
  }

  #finishTyping(): void {
    this.#open.forEach(({ document }) => document.finishTyping())
  }

  #stopWatching(): void {
    this.#unwatch?.()
    this.#unwatch = undefined
  }

  #callChanged(row: OutboxRow): void {
    const { mutator, name, args, state, id } = row
    if (!mutator) return
    if (name === editName(this.shape)) this.#open.get((args as TidyArgs).key)?.document.editChanged(row)
    // It holds nothing of the user's, so there is nothing for the app to decide.
    if (name === tidyName(this.shape) && (state === 'failed' || state === 'unconfirmed'))
      void Promise.resolve()
        .then(() => this.#calls?.actions.discard(id))
        .catch(ignore)
  }

  /** A tab that ended in the midst of typing has left edits in the outbox, and no call to tidy after them. */
  #finishEarlierTyping(calls: Calls): void {
    const untidy = new Set<string>()
    for (const { id, mutator, name, args, delivery } of [...calls.tab.local.outbox.all()]) {
      const [isEdit, isTidy] = [editName, tidyName].map((nameOf) => mutator && name === nameOf(this.shape))
      if (isSetAside(delivery)) {
        if (isTidy) calls.actions.discard(id)
      } else if (isEdit) untidy.add((args as TidyArgs).key)
      else if (isTidy) untidy.delete((args as TidyArgs).key)
    }
    if (this.shape.text === undefined) return
    for (const key of untidy) calls.tidy(key)
  }
}
