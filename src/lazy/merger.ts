import type { StoredRows } from '../storage/format'
import type { Run } from '../protocol/run-set'
import { ignore } from '../support/async'
import type { Clock } from '../support/host'
import { runsToMerge } from './compaction'
import { tablesOf } from './run-reader'
import type { RunStore } from './run-store'

/** A merge waits this long, so that it does not hold up the first screen. */
const DELAY_MS = 500
const RETRY_MS = 60_000

export interface MergeResults {
  /** The runs that the head names, as far as this tab knows. */
  runs(): Run[]
  merged(rows: StoredRows): void
  failed(thrown: unknown, runs: Run[]): void
}

/**
 * Decides when this tab merges runs: at its start, and after it has added one. So followers leave it to the leader,
 * and two releases with different indexes do not keep undoing each other's work.
 */
export class Merger {
  readonly #clock: Clock
  readonly #store: RunStore
  readonly #types: ReadonlySet<string>
  readonly #results: MergeResults
  #hasTurn = true
  /** The last run that this tab wrote, until the head names it. A turn that is taken before then does not see it. */
  #uncommitted: Run['id'] | undefined
  #isBusy = false
  #isClosed = false
  /** An index that is stale although its signature is today's is rebuilt only once, in case the schema is not pure. */
  #stale: 'unknown' | 'found' | 'rebuilt' = 'unknown'
  /** The next merge takes all runs, to erase the rows that were deleted up to this position. */
  #erasesTo: number | undefined
  #cancel: () => void = ignore

  constructor(clock: Clock, store: RunStore, types: ReadonlySet<string>, results: MergeResults) {
    this.#clock = clock
    this.#store = store
    this.#types = types
    this.#results = results
  }

  /** Whether every run has this index. */
  isBuilt(type: string, signature: string): boolean {
    return tablesOf(this.#results.runs(), type).every(({ indexes }) => indexes.includes(signature))
  }

  wroteRuns(runs: Run[]): void {
    this.#hasTurn = true
    this.#uncommitted = runs.at(-1)?.id
  }

  foundStaleIndex(): void {
    if (this.#stale !== 'unknown') return
    this.#stale = 'found'
    this.#hasTurn = true
    this.consider()
  }

  /** It is asked for again after each exchange, until it is done. */
  erase(position: number): void {
    if (this.#isBusy) return
    this.#erasesTo = position
    this.#hasTurn = true
    this.consider()
  }

  consider(delayMs = DELAY_MS): void {
    if (this.#results.runs().some(({ id }) => id === this.#uncommitted)) {
      this.#uncommitted = undefined
      this.#hasTurn = true
    }
    if (!this.#hasTurn || this.#isBusy || this.#isClosed || !this.#results.runs().length) return
    this.#isBusy = this.#hasTurn = this.#due().length > 0
    if (this.#isBusy) this.#cancel = this.#clock.after(delayMs, () => void this.#merge())
  }

  close(): void {
    this.#cancel()
    this.#isClosed = true
  }

  #lacksIndex(): boolean {
    return [...this.#types].some((type) =>
      this.#store.indexesOf(type).some(({ signature }) => !this.isBuilt(type, signature)),
    )
  }

  #due(): Run[] {
    const runs = this.#results.runs()
    return this.#erasesTo !== undefined || this.#stale === 'found' || this.#lacksIndex()
      ? runs
      : runsToMerge(runs)
  }

  async #merge(): Promise<void> {
    const runs = this.#due()
    const areAll = runs.length === this.#results.runs().length
    const erasesTo = this.#erasesTo
    this.#erasesTo = undefined
    const { signal } = this.#store.access
    let delayMs = DELAY_MS
    try {
      const rows = runs.length ? await this.#store.merge(runs, areAll, erasesTo) : undefined
      if (rows && areAll && this.#stale === 'found') this.#stale = 'rebuilt'
      if (rows) this.#results.merged(rows)
      else await this.#store.access.sync()
    } catch (thrown) {
      // A page that is suspended goes on at its next exchange.
      if (signal.aborted) return void (this.#isBusy = false)
      this.#results.failed(thrown, runs)
      delayMs = RETRY_MS
    }
    this.#isBusy = false
    this.consider(delayMs)
  }
}
