import { Draft, requireSynchronous, toChange } from '../outbox/draft'
import type { Edit } from '../outbox/draft'
import { History } from '../outbox/history'
import type { Direction } from '../outbox/history'
import type { Write } from '../outbox/receipts'
import { isPending } from '../outbox/records'
import type { Model } from '../protocol/definition'
import { toJson } from '../protocol/json'
import type { Fields } from '../protocol/json'
import { StreamDBError } from '../support/errors'
import type { Host } from '../support/host'
import type { LocalState } from './local-state'
import type { CollectionWriter, WriteOptions } from './types'

interface WriterParts {
  host: Host
  local: LocalState
  models: readonly Model[]
  /** Writes go through the app's `send`. */
  viaApi: boolean
  /** Starts the database, or throws if it is closed. */
  start(): void
  onNewWrite(): void
}

/** Turns the app's calls into writes in the outbox. */
export class Writer {
  readonly history: History
  readonly #parts: WriterParts
  /** Writes made before the stored ones were known. */
  #early: string[] | undefined = []

  constructor(parts: WriterParts) {
    this.#parts = parts
    this.history = new History(parts.local.view, parts.local.outbox, parts.viaApi)
  }

  commit(
    fill: (draft: Draft) => void,
    options: WriteOptions = {},
    reversal?: Direction,
  ): Write & { edits: Edit[] } {
    const { host, local, viaApi, start, onNewWrite } = this.#parts
    const { outbox } = local
    start()
    const { name } = options
    const args = options.args === undefined ? undefined : toJson(options.args, ['args'])
    const draft = new Draft(local.view, local.replica.mark.complete)
    let edits: Edit[]
    try {
      fill(draft)
    } finally {
      edits = draft.finish()
    }
    const id = host.id()
    const write = outbox.receipts.issue(id)
    // A named write with no changes is still a call for the app's API to make.
    if (edits.length || (viaApi && name !== undefined && !reversal)) {
      const merged = [...new Set(edits.flatMap(({ model }) => (model.merge ? model.type : [])))]
      const order = outbox.nextOrder(host.now())
      outbox.add({
        id,
        order,
        name,
        args,
        changes: edits.map((edit) => toChange(edit, !!reversal)),
        merged,
        state: 'queued',
        attempts: 0,
      })
      if (!outbox.unsaved) outbox.receipts.saved(id)
      this.history.record(id, edits, reversal)
      this.#early?.push(id)
      onNewWrite()
    } else outbox.receipts.finish(id)
    local.publish()
    return { ...write, edits }
  }

  write(recipe: (tx: Record<string, unknown>) => unknown, options?: WriteOptions): Write {
    const writerFor = (draft: Draft, model: Model): CollectionWriter<{ primaryKey: string }> => ({
      get: (key) => draft.get(model, String(key)),
      insert: (row) => draft.put(model, row, 'insert'),
      upsert: (row) => draft.put(model, row, 'upsert'),
      update: (key, edit) => draft.update(model, [String(key)], ([row]) => edit(row as Fields)),
      delete: (key) => draft.delete(model, String(key)),
    })
    const { id, saved, confirmed } = this.commit((draft) => {
      const tx = this.#parts.models.map((model) => [model.name, writerFor(draft, model)] as const)
      requireSynchronous(recipe(Object.fromEntries(tx)))
    }, options)
    return { id, saved, confirmed }
  }

  reverse(direction: Direction): Write | undefined {
    if (!this.history.can(direction)) return undefined
    const fill = (draft: Draft): void => this.history.reverse(direction, draft)
    const { edits, ...write } = this.commit(fill, { name: direction }, direction)
    return edits.length ? write : undefined
  }

  retry(id: string): Write {
    const { host, local, start, onNewWrite } = this.#parts
    const { outbox } = local
    start()
    const write = outbox.get(id)
    if (!write) throw new StreamDBError('row-not-found', `The outbox has no write ${id}.`)
    const receipt = outbox.receipts.issue(id)
    if (!isPending(write)) {
      const order = outbox.nextOrder(host.now())
      const afresh = { error: undefined, byKey: false, baseline: undefined, watchedIn: undefined }
      outbox.update(id, { state: 'queued', order, ...afresh })
    }
    if (!outbox.unsaved?.fresh.has(id)) outbox.receipts.saved(id)
    onNewWrite()
    local.publish()
    return receipt
  }

  discard(id: string): void {
    const { local, start } = this.#parts
    start()
    this.history.forget(id)
    local.outbox.discard(id)
    local.publish()
  }

  /** If the clock has gone back since the stored writes were made, the newer ones must still follow them. */
  storeLoaded(): void {
    const { host, local } = this.#parts
    const { outbox } = local
    const early = this.#early ?? []
    this.#early = undefined
    const last = [...outbox.all()].slice(-early.length)
    if (early.every((id, index) => last[index]?.id === id)) return
    for (const id of early) outbox.update(id, { order: outbox.nextOrder(host.now()) })
    this.#parts.onNewWrite()
  }
}
