import { randomSource } from './random.mjs'

const EPOCH = 1_700_000_000_000
/** Just over the library's time slice, so that a slow tab yields wherever it can. */
const SLOW_STEP_MS = 13

/** One page: the `Host` that the library runs on, and a count of all that it holds. */
export class Tab {
  dead = false
  hidden = false
  /** How many things keep it from running: a freeze, a blocked main thread, a sleeping machine. */
  halts = 0
  backlog = []
  lockNews = []
  /** It crashes at this many more calls to its surroundings. */
  fuse = Infinity
  slowReadings = 0
  /** `close()` has resolved. */
  closed = false
  /** Some tab's `destroy()` has closed it, and its own has yet to settle. */
  loggedOut = false
  /** The library's promises that have yet to settle. */
  promises = new Set()
  timers = new Set()
  calls = new Set()
  watchers = new Set()
  failedRequests = 0
  /** Its store has gone, and it has neither heard so nor opened the store again. */
  isUntold = false
  /** It has had a 410, and has not followed the stream since. */
  lostOffset = false
  /** When it last gave up waiting for a commit, or left a note, and so could not know what the store held. */
  unansweredAt = -1
  /** How many appends lay before the stream that it last read. */
  readOrigin = 0
  typed = 0
  /** How many writes it has queued. */
  made = 0
  /** 1 or 2, where the app has two releases. */
  release = undefined
  destroys = 0
  onDeath = () => {}
  #world
  #haltedMs = 0
  #haltedAt = 0
  #ids = 0

  constructor(world, device, place) {
    this.#world = world
    this.device = device
    this.place = place
    this.name = `${device.name}${place}.${++device.opened}`
    for (const purpose of ['random', 'network', 'storage']) {
      this[purpose] = randomSource(world.seed, `${purpose} ${device.name}${place}`)
    }
    this.host = this.#createHost()
  }

  /** Simulated time, less the time for which it was halted. */
  get awakeMs() {
    return (this.halts ? this.#haltedAt : this.#world.scheduler.now) - this.#haltedMs
  }

  get isOpen() {
    return !this.dead && !this.closing && !this.loggedOut
  }

  /** What a tab could not store goes with it. */
  noteLeaving() {
    if (this.isOpen && this.db?.status.persistent === false) this.device.forgotAt = this.#world.scheduler.now
  }

  /** Call before anything that the outside can see. Returns false if the tab is no longer there to do it. */
  act(what, detail) {
    if (this.dead) return false
    if (this.closed)
      this.#world.fail('closed', `${this.name} ${what ?? 'uses a timer or channel'} after close()`)
    if (--this.fuse < 0) {
      this.#world.inject('crash', this)
      this.die()
      return false
    }
    if (what) this.#world.log?.(this, what, detail)
    return true
  }

  die() {
    if (this.dead) return
    this.noteLeaving()
    this.dead = true
    for (const call of this.calls) call.silence()
    this.device.drop(this)
    this.onDeath()
  }

  halt() {
    if (!this.halts++) this.#haltedAt = this.#world.scheduler.now
  }

  unhalt() {
    if (--this.halts) return
    this.#haltedMs += this.#world.scheduler.now - this.#haltedAt
    this.#world.scheduler.release(this)
  }

  emit(...events) {
    if (events.includes('leave')) this.unansweredAt = this.#world.scheduler.now
    for (const event of events) for (const watcher of [...this.watchers]) watcher(event)
  }

  setHidden(hidden) {
    if (this.hidden === hidden) return
    this.hidden = hidden
    this.emit('visibility')
  }

  #createHost() {
    const { scheduler, config, seed } = this.#world
    const { device } = this
    const { next } = randomSource(seed, `library ${this.name}`)
    const tabFeatures = {
      openChannel: (name, receive) => device.openChannel(this, name, receive),
      notes: () => device.localStorageFor(this),
      locks: config.locks ? { request: (...args) => device.locks.request(this, ...args) } : undefined,
    }
    const now = () => {
      if (this.slowReadings > 0 && !this.dead) {
        this.slowReadings--
        device.clockSkew += SLOW_STEP_MS
      }
      return EPOCH + scheduler.now + device.clockSkew
    }
    return {
      ...tabFeatures,
      now,
      elapsed: () => now() + device.clockSetBack,
      after: (ms, run) => {
        if (!this.act()) return () => {}
        const fire = () => {
          this.timers.delete(task)
          run()
        }
        const task = scheduler.after(Math.ceil(ms), fire, this)
        this.timers.add(task)
        return () => {
          task.cancelled = true
          this.timers.delete(task)
        }
      },
      breathe: () =>
        new Promise((resolve) => scheduler.after(this.random.between(0, SLOW_STEP_MS), resolve, this)),
      random: next,
      id: () => `${this.name}-${++this.#ids}`,
      page: {
        hidden: () => this.hidden,
        watch: (listener) => {
          this.watchers.add(listener)
          return () => void this.watchers.delete(listener)
        },
      },
    }
  }
}
