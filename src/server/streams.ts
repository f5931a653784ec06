import { ignore } from '../support/async'
import { Attempt } from '../support/attempt'
import { closedError } from '../support/errors'
import { getOrAdd } from '../support/maps'
import { Checkpoints } from './checkpoints'
import { Committer } from './committer'
import type { Reading } from './reading'
import { ServerReplica } from './replica'
import type { Setup } from './setup'
import { Upstream } from './upstream'

/** A stream that the handler holds in memory. */
export interface OpenStream {
  replica: ServerReplica
  committer: Committer
}

interface Held extends OpenStream {
  controller: AbortController
  uses: Set<Promise<unknown>>
  cancelIdleTimer(): void
}

/** What the work in progress gets when the handler closes. */
const DRAIN_MS = 5000

/** Opens a stream when a write or a snapshot needs it, and drops it when it has been idle. Reads need none. */
export class Streams {
  readonly #setup: Setup
  readonly #held = new Map<string, Held>()
  readonly #dropping = new Set<Promise<void>>()
  #closed = false

  constructor(setup: Setup) {
    this.#setup = setup
  }

  async use<T>(url: string, work: (stream: OpenStream) => Promise<T>): Promise<T> {
    if (this.#closed) throw closedError()
    const { host, limits } = this.#setup
    const held = getOrAdd(this.#held, url, () => this.#open(url))
    held.cancelIdleTimer()
    const use = work(held)
    held.uses.add(use)
    try {
      return await use
    } finally {
      held.uses.delete(use)
      if (!held.uses.size && !this.#closed) {
        held.cancelIdleTimer = host.inBackground(limits.idleMs, () => this.#drop(url, held))
      }
    }
  }

  /** `inDoubt` says that the client has cause to think that the stream was replaced. */
  atTail<T>(url: string, work: (reading: Reading) => T, inDoubt = false): Promise<T> {
    return this.use(url, ({ replica }) => replica.atTail(work, inDoubt))
  }

  async close(): Promise<void> {
    this.#closed = true
    for (const [url, held] of this.#held) this.#drop(url, held)
    await Promise.all(this.#dropping)
  }

  #open(url: string): Held {
    const setup = this.#setup
    const controller = new AbortController()
    const upstream = new Upstream(url, setup, controller.signal)
    const replica = new ServerReplica(
      setup,
      upstream,
      setup.storage && new Checkpoints(url, setup, setup.storage),
    )
    const committer = new Committer(setup, upstream, replica, controller.signal)
    return { replica, committer, controller, uses: new Set(), cancelIdleTimer: ignore }
  }

  #drop(url: string, { replica, controller, uses, cancelIdleTimer }: Held): void {
    this.#held.delete(url)
    cancelIdleTimer()
    const drained = new Attempt(this.#setup.host).allow(DRAIN_MS).finish(() => Promise.allSettled(uses))
    const dropped = drained.catch(ignore).then(async () => {
      controller.abort(closedError())
      await replica.close()
      this.#dropping.delete(dropped)
    })
    this.#dropping.add(dropped)
  }
}
