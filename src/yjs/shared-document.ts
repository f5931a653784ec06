import type { Awareness } from 'y-protocols/awareness'
import * as Y from 'yjs'
import type { OutboxRow } from '../db/types'
import { isSetAside } from '../outbox/delivery'
import { defer } from '../support/async'
import { guarded, messageOf, StreamDBError } from '../support/errors'
import { Cursors } from './awareness'
import { Bursts } from './bursts'
import type { Calls } from './calls'
import { Content } from './content'
import { IncidentalChanges } from './incidental'
import type { Refusals, RefusedEdits } from './refused'
import { Rests } from './rests'
import { hasUpdate, headKey, seedKey } from './rows'
import type { EditArgs, UpdateRow } from './rows'
import { SameTick } from './same-tick'
import { fieldText, seedOf } from './seed'
import { Watch } from './watch'

/**
 * One open document, which all who opened it in this database share. Its content is its rows as the view has them, so
 * it shows the stream, this tab's pending edits and other tabs' alike, and loses an edit that fails.
 */
export class SharedDocument {
  readonly doc: Y.Doc
  /** Called when `refused` has changed. */
  readonly listeners = new Set<() => void>()
  /** Called after the document has been built again, which voids positions in it and undo steps. */
  readonly rebuildListeners = new Set<() => void>()
  isRebuilding = false
  refused: RefusedEdits | undefined
  readonly #db: object
  readonly #calls: Calls
  readonly #refusals: Refusals
  readonly #key: string
  readonly #content: Content
  readonly #watch: Watch
  readonly #bursts: Bursts
  readonly #rests: Rests
  readonly #incidental = new IncidentalChanges()
  readonly #sameTick = new SameTick((change) => this.#write(change))
  readonly #loaded = defer()
  #phase: 'loading' | 'open' | 'closed' = 'loading'
  #cursors: Cursors | undefined
  /** The seed that the content is built on. */
  #seed: string | undefined
  /** The keys of the rows that may have changed, or `all`. */
  #stale: Set<string> | 'all' = 'all'
  #isDue = false
  #pauses = 0

  constructor(db: object, calls: Calls, refusals: Refusals, key: string) {
    const { settings, report } = calls.tab
    const { name, type } = calls.shape.model
    this.#db = db
    this.#calls = calls
    this.#refusals = refusals
    this.#key = key
    this.#content = new Content({
      isChecked: !!settings.server,
      onBadRow(row, cause) {
        const message = `An update of document ${key} of ${name} was passed over: ${messageOf(cause)}`
        report(new StreamDBError('invalid-row', message, { cause, type, key: row }))
      },
      aroundRebuild: (rebuild) => this.#rebuild(rebuild),
    })
    this.doc = this.#content.doc
    this.#bursts = new Bursts(calls, key)
    this.#watch = new Watch(calls, key, {
      rowChanged: (row) => this.#invalidate(row === headKey(key) ? seedKey(key) : row),
      parentChanged: () => this.#invalidate(seedKey(key)),
    })
    this.#rests = new Rests(calls, key, this.#content, this.#watch)
    this.doc.on('update', (update, origin) => origin === this.#content || this.#edited(update, origin))
    this.#watch.ready.then(() => this.#open(), this.#loaded.reject)
    this.#invalidate(seedKey(key))
  }

  get loaded(): Promise<void> {
    return this.#loaded.promise
  }

  /** It joins the row's presence at its first use. */
  get awareness(): Awareness {
    if (!this.#cursors) {
      this.#cursors = new Cursors(this.doc)
      if (this.#phase === 'closed') this.#cursors.close()
      else if (this.#calls.tab.settings.server) this.#cursors.share(this.#db, this.#calls, this.#key)
    }
    return this.#cursors.awareness
  }

  /** Keeps others' edits out until the result is called. */
  pause(): () => void {
    this.#pauses++
    return () => {
      this.#pauses--
      this.#schedule()
    }
  }

  /** One of the document's edits has entered the outbox, changed there or left it. */
  editChanged({ args, state, _seq }: OutboxRow): void {
    this.#bursts.sawEdit(_seq)
    const isPlain = (state === 'queued' || state === 'sent') && !this.refused
    this.#invalidate(isPlain ? (args as EditArgs).id : undefined)
  }

  /** The user has turned to something else, and the page or the database may be about to go. */
  finishTyping(): void {
    this.#sameTick.flush()
    if (this.#phase !== 'closed') this.#rests.finish()
  }

  close(reason: StreamDBError): void {
    if (this.#phase === 'closed') return
    this.#phase = 'closed'
    this.#loaded.reject(reason)
    this.#rests.stop()
    this.#watch.stop()
    this.#cursors?.close()
    if (!this.#calls.tab.isForgotten()) return
    this.#content.replace([])
    this.#findRefused()
  }

  #open(): void {
    if (this.#phase !== 'loading') return
    this.#phase = 'open'
    this.#read()
    this.#loaded.resolve()
  }

  #edited(update: Uint8Array, origin: unknown): void {
    if (this.#phase === 'closed') {
      const message = `Document ${this.#key} of ${this.#calls.shape.model.name} is closed, so this edit is not saved.`
      return this.#calls.tab.report(new StreamDBError('closed', message))
    }
    const change = this.#incidental.pass(update, origin)
    if (change) this.#sameTick.add(change)
  }

  #write(change: Uint8Array): void {
    if (this.#phase === 'closed') return
    this.#bursts.add(change, this.#seed, (row, replaced) => {
      if (replaced) this.#content.rows.delete(replaced)
      this.#content.rows.set(row.key, row)
    })
    this.#rests.typed(change)
  }

  /** With no key, any row may have changed. */
  #invalidate(key?: string): void {
    if (key === undefined) this.#stale = 'all'
    else if (this.#stale !== 'all') this.#stale.add(key)
    this.#schedule()
  }

  /** Not at once: the change may come from inside a Yjs transaction, and other queries may have yet to hear of it. */
  #schedule(): void {
    if (this.#isDue) return
    this.#isDue = true
    void Promise.resolve().then(() => {
      this.#isDue = false
      // A row that was made here before the first load has no stored edits to wait for.
      const isNew = !this.#calls.tab.local.ready && this.#watch.parent
      if (this.#phase === 'loading' && isNew && this.#watch.showsOwnEdits) this.#open()
      else if (this.#phase === 'open' && !this.#pauses) this.#read()
    })
  }

  #read(): void {
    this.#sameTick.flush()
    const { rows } = this.#content
    const stale = this.#stale
    if (stale !== 'all' && !stale.size) return
    this.#stale = new Set()
    const changes = new Map([...(stale === 'all' ? [] : stale)].map((key) => [key, this.#rowAt(key)]))
    // Rows go in merges and refusals, which are rare enough to look at everything. So is a change of the parent.
    const isSimple =
      stale !== 'all' &&
      !stale.has(seedKey(this.#key)) &&
      [...changes].every(([key, row]) => row ?? !rows.has(key))
    this.#incidental.isReading = true
    // An editor's observer may throw, after the rows are in.
    guarded(this.#calls.tab.report, 'An observer of a document', () =>
      isSimple ? this.#content.change(changes) : this.#content.replace(this.#allRows()),
    )
    this.#incidental.isReading = false
    if (!isSimple) this.#findRefused()
    this.#rests.changed()
  }

  #rowAt(key: string): UpdateRow | undefined {
    const row = this.#watch.row(key)
    return hasUpdate(row) ? row : undefined
  }

  #allRows(): UpdateRow[] {
    const { shape, tab } = this.#calls
    const key = this.#key
    const { parent } = this.#watch
    const head = this.#watch.row(headKey(key))
    const seed = parent && !head ? seedOf(fieldText(shape, key, parent)) : undefined
    this.#seed = head?.seed ?? seed?.id
    // An edit that waits for the store has no row yet.
    const waiting = this.#calls
      .edits(key)
      .filter(({ id, delivery }) => !isSetAside(delivery) && tab.local.view.pending.isWaiting(id))
      .map(({ args }) => ({ key: args.id, update: args.update }))
    if (!parent) return waiting
    const rows = this.#watch.keys().flatMap((row) => this.#rowAt(row) ?? [])
    if (seed?.update) rows.push({ key: seedKey(key), update: seed.update, merged: true })
    return [...rows, ...waiting]
  }

  #findRefused(): void {
    const refused = this.#refusals.all().find(({ key }) => key === this.#key)
    if (refused === this.refused) return
    this.refused = refused
    this.#tell(this.listeners)
  }

  #rebuild(rebuild: () => void): void {
    this.#bursts.end()
    this.#incidental.rebuilt()
    // The clocks of a refused edit cannot be used again, since it may be retried.
    this.doc.clientID = new Y.Doc().clientID
    this.#cursors?.followClient()
    this.isRebuilding = true
    try {
      rebuild()
    } finally {
      this.isRebuilding = false
      this.#tell(this.rebuildListeners)
    }
  }

  #tell(listeners: Set<() => void>): void {
    for (const listener of [...listeners])
      guarded(this.#calls.tab.report, 'A listener of a document', listener)
  }
}
