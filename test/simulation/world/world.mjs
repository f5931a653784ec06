import { hasFewLabels, transformed } from '../app/definitions.mjs'
import { Commits } from '../oracle/commits.mjs'
import { Ledger } from '../oracle/ledger.mjs'
import { Merging } from '../oracle/merging.mjs'
import { Truth } from '../oracle/truth.mjs'
import { Backend } from './backend.mjs'
import { Device } from './device.mjs'
import { Handlers } from './handlers.mjs'
import { randomSource } from './random.mjs'
import { Scheduler } from './scheduler.mjs'

/** Short deadlines let more of them pass in one run. */
const SHORT_TIMEOUTS = { idleMs: 8000, sseProbeMs: 3000, sendMs: 3000, confirmMs: 6000, storageMs: 1500 }
const DEFAULT_TIMEOUTS = {
  idleMs: 75_000,
  sseProbeMs: 10_000,
  sendMs: 30_000,
  confirmMs: 60_000,
  storageMs: 5000,
}

export const DEFAULT_CONFIG = {
  devices: 1,
  /** Unset: writes are appended. Otherwise they go through `send`, confirmed by 'id', 'txid' or 'key'. */
  confirmBy: undefined,
  /** Rows have a counter and a set. */
  fields: false,
  /** Rows pass through a schema with a rule and a transform. */
  schema: false,
  /** Writes go to a `streamdb/server` handler with this many instances. */
  server: 0,
  /** That handler has a log of its own. */
  tables: false,
  /** An unloading page may leave its writes in `localStorage`. */
  rescue: false,
  /** `notes` is a lazy collection. */
  lazy: false,
  /** Tabs that open from this time on run a second release of the app, which has renamed a field. */
  deployAt: 0,
  live: 'sse',
  snapshots: false,
  locks: true,
  pauseWhenHidden: true,
  pageSize: 0,
  deafFetch: false,
  defaultTimeouts: false,
  /** A backoff shorter than a late request, so that retries overtake it. */
  quickRetries: false,
  latencyMs: 20,
  diskMs: 3,
}

/** Everything in one run. */
export class World {
  scheduler = new Scheduler()
  /** The first check that failed. */
  failure = undefined
  /** How often each fault struck, and how often other things of note happened. */
  faults = {}
  seen = {}
  exemptions = {}
  appendsUnderWay = new Set()
  /** Tabs that are running, also those that have left their place and are closing. */
  tabs = new Set()
  /** No more faults will come. */
  calm = false
  #ignored

  constructor(library, { seed, config }, { trace, ignored = [] }) {
    this.library = library
    this.seed = seed
    this.#ignored = ignored
    this.config = { ...DEFAULT_CONFIG, ...config }
    if (this.config.server) Object.assign(this.config, { confirmBy: undefined, snapshots: false })
    else this.config.tables = false
    this.random = randomSource(seed, 'world')
    this.isValid = this.config.schema ? hasFewLabels : () => true
    this.output = this.config.schema ? transformed : (row) => row
    this.timeouts = this.config.defaultTimeouts ? DEFAULT_TIMEOUTS : SHORT_TIMEOUTS
    this.log =
      trace &&
      ((who, what, detail = '') => {
        if (!this.failure)
          trace.push(
            `${String(this.scheduler.now).padStart(6)} ${who?.name ?? '-'} ${what} ${detail}`.trimEnd(),
          )
      })
    this.backend = new Backend(this)
    this.truth = new Truth(this.backend.stream.appends)
    this.ledger = new Ledger(this)
    this.merging = new Merging(this)
    this.devices = [...'ABC'.slice(0, this.config.devices)].map((name) => new Device(this, name))
    this.commits = new Commits(this)
    this.handlers = this.config.server ? new Handlers(this) : undefined
    for (let place = 0; place < this.config.server; place++) this.handlers.start(place)
  }

  inject(fault, victim) {
    this.faults[fault] = (this.faults[fault] ?? 0) + 1
    this.log?.(victim, 'FAULT', fault)
  }

  note(what) {
    this.seen[what] = (this.seen[what] ?? 0) + 1
  }

  /** Counts an outcome that oracle/exemptions.mjs allows. */
  exempt(name) {
    this.log?.(undefined, 'EXEMPT', name)
    this.exemptions[name] = (this.exemptions[name] ?? 0) + 1
  }

  isChecked(check) {
    return !this.#ignored.includes(check)
  }

  fail(check, message) {
    if (!this.isChecked(check)) return
    this.log?.(undefined, `FAILED ${check}:`, message)
    this.failure ??= { check, message, at: this.scheduler.now }
  }
}
