import type { Model } from '../protocol/definition'
import { beganAfter, supersedes } from '../protocol/delta'
import type { Delta } from '../protocol/delta'
import type { LazyTables } from '../replica/lazy-tables'
import type { Loader } from '../replica/view'
import { storageError } from '../storage/adapter'
import type { StoreTransaction } from '../storage/adapter'
import type { Base, StoredRows } from '../storage/format'
import { runSetOf, runsExist } from '../storage/runs'
import type { Run, RunSet } from '../protocol/run-set'
import type { StoreAccess } from '../storage/runs'
import { abortable, ignore } from '../support/async'
import type { Report, StreamDBError } from '../support/errors'
import type { Host } from '../support/host'
import { Auditor } from './auditor'
import { RUN_ROWS } from './compaction'
import { Holds } from './holds'
import { Index } from './index-keys'
import type { Present } from './index-keys'
import type { KeyHold } from './loaded-rows'
import { Merger } from './merger'
import { PendingCopy } from './pending-copy'
import { isAbandoned } from './row-loader'
import { rowsGone, RunHealth, runsReplaced } from './run-health'
import { tablesOf } from './run-reader'
import { idsOf, RunStore } from './run-store'
import { ScreenCopy } from './screen-copy'
import { keysOf, Spill } from './spill'
import type { Tab } from './tab'
import { WriteLoader } from './write-loader'
import { condemnOtherRuns, transact } from './store-access'

const signatureOf = (stored: RunSet | undefined): string => idsOf(stored?.runs).join()

/** The lazy collections of one tab: it ties what memory holds of them to the runs in the store. */
export class LazyRows implements LazyTables {
  readonly types: ReadonlySet<string>
  readonly holds: Holds
  readonly spill: Spill
  readonly loader: Loader
  readonly #tab: Tab
  readonly #report: Report
  readonly #store: RunStore
  readonly #health: RunHealth
  readonly #merger: Merger
  readonly #auditor: Auditor
  readonly #pendingCopy: PendingCopy
  readonly #screenCopy: ScreenCopy
  #staging: Promise<unknown> | undefined
  /** The runs on which the rows from the store last failed to load. */
  #failedRuns: string | undefined
  /** Changes from the store could not be shown, as the runs beneath them had been merged into later ones. */
  #fellBehind = false
  /** Another release has taken the store. Taking it back would cost that one its rows, and so on for ever. */
  #isDisplaced = false

  constructor(host: Host, tab: Tab, models: readonly Model[], report: Report) {
    const present: Present = (type, entry) => {
      if (entry.row === undefined) tab.view.prebuild(type, entry)
      return entry.row ?? undefined
    }
    const indexes = new Map(
      models.map((model) => [model.type, model.indexes.map((fields) => new Index(model, fields, present))]),
    )
    this.#tab = tab
    this.#report = report
    this.types = new Set(indexes.keys())
    this.#store = new RunStore(host, indexes, () =>
      this.#isInstalled ? [] : idsOf(this.holds.rows.stored?.runs),
    )
    this.spill = new Spill(this.#store, this.types)
    this.#health = new RunHealth(host, report, () => tab.publish())
    const runs = (): Run[] => (this.#isInstalled && !this.error && this.holds.rows.stored?.runs) || []
    this.#auditor = new Auditor(host, this.#store, this.types, runs)
    this.#merger = new Merger(host, this.#store, this.types, {
      runs,
      merged: (rows) => this.observe(rows, true),
      failed: (thrown, runs) => void this.#mergeFailed(storageError(thrown), runs),
    })
    this.holds = new Holds(host, tab, models, present, this.#store, {
      attempt: (read) => this.#attempt(read),
      failed: (thrown) => this.#failed(thrown),
    })
    this.#store.reader.onStale = () => {
      this.#merger.foundStaleIndex()
      this.holds.reloadQueries()
    }
    this.#pendingCopy = new PendingCopy(host, tab, this.types, this.holds, this.#store)
    this.#screenCopy = new ScreenCopy(host, this.holds, this.#store)
    this.loader = new WriteLoader(tab, this.holds)
  }

  get hasRuns(): boolean {
    return !!this.holds.rows.stored
  }

  get error(): StreamDBError | undefined {
    return this.#health.error
  }

  get canCheckpoint(): boolean {
    return !this.#health.isLost && !this.#health.isReplaced && !this.#isDisplaced
  }

  get #isInstalled(): boolean {
    return this.holds.rows.isInstalled
  }

  indexesOf({ type }: Model): { fields: readonly string[]; ready: boolean }[] {
    const ready = ({ signature }: Index): boolean =>
      this.#isInstalled && this.#merger.isBuilt(type, signature)
    return this.#store.indexesOf(type).map((index) => ({ fields: index.fields, ready: ready(index) }))
  }

  /** A tab with no lazy collection leaves no runs when it compacts. */
  needsWhole({ runs }: Base): boolean {
    return this.#fellBehind || (this.hasRuns && !runs)
  }

  connect(access: StoreAccess): void {
    this.#store.access = access
  }

  erase(position: number): void {
    this.#merger.erase(position)
  }

  condemnOthers(tx: StoreTransaction, runs: Run[]): Promise<void> {
    return condemnOtherRuns(tx, [...idsOf(runs), ...this.#store.staged()])
  }

  async holdChanged(messages: readonly unknown[], signal: AbortSignal): Promise<() => void> {
    const { replica, view } = this.#tab
    // A reader that is far ahead of the store waits for it, or memory would fill with rows that are yet to be stored.
    if (replica.mark.position - this.holds.rows.since > 2 * RUN_ROWS) await this.#staging
    const holds = [...keysOf(messages, this.types)].map(([type, keys]) => ({
      model: view.model(type) as Model,
      keys,
    }))
    const release = (): void => holds.forEach((hold) => this.holds.release(hold))
    try {
      await abortable(Promise.all(holds.map((hold) => this.holds.take(hold, true))), signal)
    } catch (thrown) {
      release()
      throw thrown
    }
    return release
  }

  /**
   * Loads what must be in memory before a delta that this tab has folded is shown. One that brings the first rows, or
   * replaces all, must not be shown if that fails. Any other leaves its windows to be loaded afterwards.
   */
  async prepareFolded(delta: Delta): Promise<void> {
    try {
      await this.holds.prepare(delta, [])
    } catch (thrown) {
      if (delta.whole) this.spill.isOff = true
      else if (this.#tab.replica.mark.complete) return
      else this.#failed(thrown)
      throw storageError(thrown)
    }
  }

  async prepare(
    delta: Delta | undefined,
    written: readonly { type: string; key: string }[],
  ): Promise<boolean> {
    const holds = [...this.types].map((type): KeyHold => {
      const keys = new Set(written.flatMap((change) => (change.type === type ? change.key : [])))
      return { model: this.#tab.view.model(type) as Model, keys }
    })
    try {
      if (delta?.stored) {
        this.holds.prefetch(delta.stored)
        await Promise.all([
          this.#pendingCopy.restore(delta, written.length),
          this.#screenCopy.restore(delta, this.types),
        ])
      }
      await this.holds.prepare(delta, holds)
      return true
    } catch (thrown) {
      if (delta) await this.#prepareFailed(storageError(thrown), delta)
      return false
    }
  }

  /** Call once the replica has taken a delta. */
  applied(delta: Delta): void {
    this.holds.applied(delta)
    this.#fellBehind = false
    if (!delta.whole) return
    this.#health.isReplaced = false
    this.#health.recovered()
  }

  /** Moves to the runs that the head names now. Another tab may have merged the earlier ones away. */
  followRuns(rows: StoredRows | undefined): void {
    const { mark } = this.#tab.replica
    const stored = rows?.mark.lineage === mark.lineage && runSetOf(rows.base)
    if (stored && stored.position >= this.holds.rows.since && stored.position <= mark.position)
      this.#adopt(stored)
  }

  observe(rows: StoredRows | undefined, usable: boolean): void {
    const { mark } = this.#tab.replica
    const { access } = this.#store
    const own = this.holds.rows
    if (rows?.mark.lineage === mark.lineage) this.followRuns(rows)
    else if (own.isInstalled && !(rows && usable && supersedes(rows.mark, mark))) {
      this.#isDisplaced ||= !usable
      this.spill.isOff ||= !usable
      if (rows?.mark.complete && usable) this.#health.isReplaced = true
      else this.#failed(rowsGone())
    }
    // A later reading that ends before ours is of another stream. With our rows lost, no refetch would ever reach them.
    if (
      (this.#health.isLost || this.#health.isReplaced) &&
      !mark.gone &&
      rows?.mark.complete &&
      beganAfter(rows.mark, mark) &&
      !supersedes(rows.mark, mark)
    ) {
      this.#tab.replica.mark = { ...mark, gone: true }
    }
    if (this.holds.isClosed) return
    if (this.error && !this.#health.isLost && !this.holds.hasFailed) this.#health.recovered()
    this.#health.askForRefetch(access)
    this.#merger.consider()
    this.#auditor.consider()
    this.#pendingCopy.saveSoon()
    this.#screenCopy.saveSoon()
    this.holds.review(true)
  }

  stage(): Promise<{ runs: Run[]; after?: number }> {
    const staged = this.#stage()
    this.#staging = staged.catch(ignore)
    return staged
  }

  close(error: StreamDBError): void {
    if (!this.holds.isClosed) this.#pendingCopy.saveNow()
    this.#screenCopy.close()
    this.holds.close(error)
    this.#merger.close()
    this.#auditor.close()
    this.#health.stop()
  }

  async #stage(): Promise<{ runs: Run[]; after?: number }> {
    const { tables, stored, isInstalled } = this.holds.rows
    const older = (type: string, keys: string[]) =>
      this.#attempt(({ runs }) => this.#store.reader.lookUp(tablesOf(runs, type), keys))
    try {
      const runs = await this.#store.write('checkpoint', tables, stored?.position ?? 0, stored && older)
      this.#merger.wroteRuns(runs)
      if (isInstalled) return { runs, after: stored?.position }
      const spilled = stored?.runs ?? []
      if (!(await transact(this.#store.access, (tx) => runsExist(tx, spilled)))) throw rowsGone()
      return { runs: [...spilled, ...runs] }
    } catch (thrown) {
      const { code } = storageError(thrown)
      if (code === 'storage-full') this.spill.isOff = true
      if (code === 'storage-damaged' && tables === this.holds.rows.tables) this.#failed(thrown)
      await this.#store.abandon('checkpoint').catch(ignore)
      throw thrown
    }
  }

  #adopt(stored: RunSet): void {
    const { stored: before, isInstalled } = this.holds.rows
    // A start, or a checkpoint of all rows, may find runs that no longer count.
    if (!isInstalled) this.#store.collect()
    this.holds.layOver(stored)
    this.#store.installed(stored.runs)
    // The oldest run is new only if all rows have been written again.
    if (before?.runs[0]?.id !== stored.runs[0]?.id) this.#health.recovered()
  }

  /** A read fails if another tab has replaced the runs, so only a second failure on the same ones counts. */
  async #attempt<T>(read: (stored: RunSet) => Promise<T>): Promise<T> {
    for (let failedRuns: string | undefined; ;) {
      const { stored = { position: 0, runs: [] } } = this.holds.rows
      try {
        const result = await read(stored)
        if (this.error && !this.#health.isLost) this.#health.recovered()
        return result
      } catch (thrown) {
        if (isAbandoned(thrown) || this.#health.isLost) throw thrown
        if (failedRuns === signatureOf(stored)) {
          const isMissing = storageError(thrown).code === 'storage-damaged' && this.#isInstalled
          throw isMissing && !(await this.#store.stillCount(stored.runs)) ? runsReplaced() : thrown
        }
        failedRuns = signatureOf(stored)
        await this.#store.access.sync()
      }
    }
  }

  /** A page that is suspended or closing has not failed. */
  #failed(thrown: unknown): StreamDBError | undefined {
    const { access } = this.#store
    return access.signal.aborted || this.holds.isClosed ? undefined : this.#health.failed(thrown, access)
  }

  /** Stored rows that are damaged are removed, as they are when a start reads them all. */
  async #prepareFailed(error: StreamDBError, { whole, stored }: Delta): Promise<void> {
    const { access } = this.#store
    const isRepeated = whole && this.#failedRuns === signatureOf(stored)
    if (whole) this.#failedRuns = signatureOf(stored)
    else this.#fellBehind = true
    if (access.signal.aborted || this.holds.isClosed) return
    if (isRepeated) {
      const isDamaged = error.code === 'storage-damaged'
      const isRemoved = isDamaged && (await this.#store.evict(stored?.runs ?? []).catch(ignore))
      if (!isRemoved) return this.#health.retryLater(access)
      this.#report(error)
    }
    void access.sync()
  }

  async #mergeFailed(error: StreamDBError, runs: Run[]): Promise<void> {
    if (error.code === 'storage-damaged' && (await this.#store.stillCount(runs).catch(ignore)))
      this.#failed(error)
  }
}
