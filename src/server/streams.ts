import { defer, ignore } from '../support/async'
import { closedError } from '../support/errors'
import { getOrAdd } from '../support/maps'
import { Committer } from './committer'
import { within } from './deadline'
import { Feed } from './feed'
import { Replica } from './replica'
import { Settler } from './settler'
import type { Setup } from './setup'
import type { StreamState } from './state'
import { TableStream } from './table-stream'
import { UrlStream } from './url/url-stream'

/** A stream that the handler holds in memory. */
export interface OpenStream {
  replica: Replica
  committer: Committer
  feed: Feed
}

interface Held extends OpenStream {
  settler: Settler
  controller: AbortController
  users: number
  /** Called when the last user leaves. */
  onUnused(): void
}

/** What the work in progress gets when the handler closes. */
export const DRAIN_MS = 5000
/** What a stream that could not be loaded counts as. */
const UNLOADED_BYTES = 16 * 1024

/** Opens a stream when a request needs it. It drops one that has been idle too long, or when the idle ones are too large. */
export class Streams {
  /** Called after each of this instance's commits. */
  onCommit: (name: string) => void = ignore
  readonly #setup: Setup
  readonly #held = new Map<string, Held>()
  /** The streams that nobody is using, the longest unused first. */
  readonly #idle = new Map<string, { bytes: number; cancelTimer(): void }>()
  #idleBytes = 0
  readonly #dropping = new Set<Promise<void>>()
  #closed = false

  constructor(setup: Setup) {
    this.#setup = setup
  }

  /** Keeps the stream in memory until `release` is called, once. */
  hold(name: string): { stream: OpenStream; release(): void } {
    if (this.#closed) throw closedError()
    const stream = getOrAdd(this.#held, name, () => this.#open(name))
    this.#leaveIdle(name)
    stream.users++
    return { stream, release: () => void (--stream.users || stream.onUnused()) }
  }

  async use<T>(name: string, work: (stream: OpenStream) => Promise<T>): Promise<T> {
    const { stream, release } = this.hold(name)
    try {
      return await work(stream)
    } finally {
      release()
    }
  }

  /** The stream's state, with all that was committed before the call. */
  current(name: string): Promise<StreamState> {
    return this.use(name, ({ replica }) => replica.current())
  }

  async close(): Promise<void> {
    this.#closed = true
    for (const name of this.#held.keys()) this.#drop(name)
    await Promise.all(this.#dropping)
  }

  #open(name: string): Held {
    const setup = this.#setup
    const controller = new AbortController()
    const { signal } = controller
    const replica = new Replica(
      setup.log ? new TableStream(name, setup.log, setup) : new UrlStream(name, setup, signal),
    )
    const committer = new Committer(setup, replica, signal, (commit) => {
      settler.notice(commit)
      this.onCommit(name)
    })
    const settler: Settler = new Settler(setup, committer)
    return {
      replica,
      committer,
      feed: new Feed(replica, committer, setup),
      settler,
      controller,
      users: 0,
      onUnused: () => this.#enterIdle(name, replica.log.state?.bytes ?? UNLOADED_BYTES),
    }
  }

  /** The last one stays whatever its size, or a large stream would be loaded again for every request. */
  #enterIdle(name: string, bytes: number): void {
    const { host, limits } = this.#setup
    this.#idleBytes += bytes
    for (const oldest of this.#idle.keys()) {
      if (this.#idleBytes <= limits.idleBytes) break
      this.#drop(oldest)
    }
    this.#idle.set(name, { bytes, cancelTimer: host.inBackground(limits.idleMs, () => this.#drop(name)) })
  }

  #leaveIdle(name: string): void {
    const idle = this.#idle.get(name)
    if (!idle) return
    idle.cancelTimer()
    this.#idleBytes -= idle.bytes
    this.#idle.delete(name)
  }

  #drop(name: string): void {
    const held = this.#held.get(name) as Held
    const { replica, feed, settler, controller } = held
    this.#held.delete(name)
    this.#leaveIdle(name)
    const unused = defer()
    held.onUnused = unused.resolve
    if (!held.users) unused.resolve()
    const drained = Promise.resolve(within(this.#setup.host, DRAIN_MS, unused.promise))
    const dropped = drained.catch(ignore).then(async () => {
      feed.close()
      settler.close()
      controller.abort(closedError())
      await replica.inTurn(async () => replica.log.close?.())
      this.#dropping.delete(dropped)
    })
    this.#dropping.add(dropped)
  }
}
