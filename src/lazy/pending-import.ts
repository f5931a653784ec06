import type { Model } from '../protocol/definition'
import type { Delta } from '../protocol/delta'
import type { LazyTables, Spiller } from '../replica/lazy-tables'
import type { Run } from '../protocol/run-set'
import type { StoreAccess } from '../storage/runs'
import { defer, ignore } from '../support/async'
import type { StreamDBError } from '../support/errors'

/**
 * Stands for the lazy collections while their code is imported. This is the only file of this folder that every app loads.
 *
 * The store is opened and read during the download, and only the step that shows rows waits for it. If the import
 * fails, that step fails as it does when rows cannot be read: no rows are shown, and writes are still saved.
 */
export class PendingImport implements LazyTables {
  readonly types: ReadonlySet<string>
  /** No rows come from the store or go to it before the code is here. */
  readonly hasRuns = false
  readonly canCheckpoint = false
  readonly needsWhole = (): boolean => false
  readonly followRuns = ignore
  readonly observe = ignore
  readonly spill: Spiller = {
    relieve: async (delta, position) => (await this.#tables()).spill.relieve(delta, position),
    restore: async (delta, messages) => (await this.#tables()).spill.restore(delta, messages),
  }
  error: StreamDBError | undefined
  readonly #firstTry = defer()
  #imported: LazyTables | undefined
  #access: StoreAccess | undefined

  constructor(models: readonly Model[]) {
    this.types = new Set(models.map(({ type }) => type))
  }

  /** Passes the waiting calls on. After a failure the stored rows were dropped, so it has them read again. */
  succeeded(tables: LazyTables): void {
    this.#imported = tables
    this.#firstTry.resolve()
    if (this.#access) tables.connect(this.#access)
    if (this.error) void this.#access?.sync()
  }

  failed(error: StreamDBError): void {
    this.error = error
    this.#firstTry.resolve()
  }

  /** Ends the waiting calls. A close is no fault of the store's, so `error` stays as it is. */
  close(error: StreamDBError): void {
    this.#firstTry.reject(error)
  }

  connect(access: StoreAccess): void {
    this.#access = access
  }

  async prepare(
    delta: Delta | undefined,
    written: readonly { type: string; key: string }[],
  ): Promise<boolean> {
    const tables = await this.#tables().catch(ignore)
    return tables ? tables.prepare(delta, written) : false
  }

  async holdChanged(messages: readonly unknown[], signal: AbortSignal): Promise<() => void> {
    return (await this.#tables()).holdChanged(messages, signal)
  }

  async prepareFolded(delta: Delta): Promise<void> {
    return (await this.#tables()).prepareFolded(delta)
  }

  async stage(): Promise<{ runs: Run[]; after?: number }> {
    return (await this.#tables()).stage()
  }

  /** Waits only for the first try. To wait through the retries would hold up the saving of writes. */
  async #tables(): Promise<LazyTables> {
    await this.#firstTry.promise
    if (!this.#imported) throw this.error
    return this.#imported
  }
}
