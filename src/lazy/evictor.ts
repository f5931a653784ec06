import type { Model } from '../protocol/definition'
import type { Tables } from '../protocol/delta'
import type { Clock } from '../support/host'
import type { Hold, LoadedRows } from './loaded-rows'
import type { RowLoader } from './row-loader'
import { SCAN_RESERVE } from './search'
import type { Tab } from './tab'

const DELAY_MS = 200
const EVICTED_AT_ONCE = 10_000

/** The holds, as the evictor sees them. */
export interface Holder {
  readonly rows: LoadedRows
  /** The holds that still count. */
  current(): Hold[]
  /** These rows have left memory. `isDone` says that no more will for now. */
  evicted(rows: Tables, isDone: boolean): void
}

/** Takes the rows that nothing holds out of memory, a moment after they were let go, and while no load runs. */
export class Evictor {
  readonly #clock: Clock
  readonly #tab: Tab
  readonly #models: readonly Model[]
  readonly #loader: RowLoader
  readonly #holder: Holder
  #state: 'idle' | 'waiting' | 'due' | 'closed' = 'idle'
  #cancel: (() => void) | undefined

  constructor(clock: Clock, tab: Tab, models: readonly Model[], loader: RowLoader, holder: Holder) {
    this.#clock = clock
    this.#tab = tab
    this.#models = models
    this.#loader = loader
    this.#holder = holder
  }

  schedule(ms = DELAY_MS): void {
    if (this.#state === 'waiting' || this.#state === 'closed' || (this.#state === 'due' && ms)) return
    this.#state = 'waiting'
    this.#cancel = this.#clock.after(ms, () => {
      this.#state = 'due'
      this.runIfDue()
    })
  }

  /** Call when a load has ended whose rows are yet to be shown. */
  resume(): void {
    if (this.#state === 'due') this.schedule(0)
  }

  /** Call when any other load has ended. */
  runIfDue(): void {
    if (this.#state !== 'due' || this.#loader.running) return
    this.#state = 'idle'
    const holds = this.#holder.current()
    const evicted: Tables = new Map()
    let isDone = true
    for (const model of this.#models) {
      const some = this.#holder.rows.evict(model, this.#keeper(model, holds), EVICTED_AT_ONCE)
      if (some.size) evicted.set(model.type, some)
      isDone &&= some.size < EVICTED_AT_ONCE
    }
    if (!isDone) this.schedule(0)
    this.#holder.evicted(evicted, isDone)
  }

  close(): void {
    this.#state = 'closed'
    this.#cancel?.()
  }

  #keeper(model: Model, holds: Hold[]): (key: string) => boolean {
    const { rows } = this.#holder
    const kept = new Set<string>()
    for (const hold of holds.filter((hold) => hold.model === model)) {
      if (hold.query) rows.narrow(hold, hold.count + SCAN_RESERVE, this.#loader.steadiness(model))
      for (const key of hold.keys ?? rows.coverage.get(hold)?.keys ?? []) kept.add(key)
    }
    return (key) => kept.has(key) || this.#tab.view.holds(model.type, key) || this.#tab.shows(model.type, key)
  }
}
