import type { Log } from '../log/types'
import { ignore } from '../support/async'
import { closedError, wrap } from '../support/errors'
import { Sleep } from '../support/waits'
import { within } from './deadline'
import { Effects, untendedMessage } from './effects'
import { withoutReasons } from './ledger'
import type { PushRecord } from './ledger'
import type { Setup } from './setup'
import { DRAIN_MS } from './streams'
import type { Streams } from './streams'

const LONGEST_SEARCH_GAP_MS = 5000
const PRUNE_GAP_MS = { least: 100, most: 3_600_000 }

/** The work on a log that no request asks for: effects, and dropping history. */
export class Upkeep {
  readonly log: Log
  readonly #setup: Setup
  readonly #streams: Streams
  readonly #effects: Effects
  readonly #controller = new AbortController()
  readonly #chores: Promise<void>[] = []

  constructor(log: Log, setup: Setup, streams: Streams) {
    const { host, limits, effects = {}, retainMs = Infinity } = setup
    const names = Object.keys(effects)
    this.log = log
    this.#setup = setup
    this.#streams = streams
    this.#effects = new Effects(log, setup, streams, this.#controller.signal)
    streams.onCommit = (stream) => this.#effects.wake(stream)
    if (names.length) {
      const gap = Math.min(LONGEST_SEARCH_GAP_MS, limits.leaseMs / 3)
      this.#chores.push(this.#repeat(gap, 'The search for effects', () => this.#effects.findOwed()))
    }
    if (retainMs < Infinity) {
      const gap = Math.max(PRUNE_GAP_MS.least, Math.min(PRUNE_GAP_MS.most, retainMs / 10))
      const prune = async (): Promise<void> => {
        const [untended] = await log.prune(host.now() - retainMs, names)
        if (untended !== undefined) throw new Error(untendedMessage(untended))
      }
      this.#chores.push(this.#repeat(gap, 'Dropping old history', prune))
    }
  }

  /** A refusal's reason may quote a row, so those go too. */
  async compact(stream: string): Promise<void> {
    const { position } = await this.#streams.current(stream)
    await this.#effects.passed(stream, position)
    const scrub = (record: string): string => JSON.stringify(withoutReasons(JSON.parse(record) as PushRecord))
    await this.log.compact(stream, position, this.#setup.host.tag(), scrub)
    await this.#streams.current(stream)
  }

  async delete(stream: string): Promise<void> {
    this.#controller.signal.throwIfAborted()
    await this.log.delete(stream)
    await this.#streams.current(stream)
  }

  async close(): Promise<void> {
    this.#controller.abort(closedError())
    const ended = Promise.all([...this.#chores, this.#effects.ended()])
    await Promise.resolve(within(this.#setup.host, DRAIN_MS, ended)).catch(ignore)
  }

  async #repeat(gapMs: number, what: string, chore: () => Promise<void>): Promise<void> {
    const { host, report } = this.#setup
    const { signal } = this.#controller
    const sleep = new Sleep({ ...host, after: host.inBackground })
    // An effect may use `handle`, which the app's module has yet to assign.
    await sleep.take(signal, 0)
    while (!signal.aborted) {
      await chore().catch((thrown: unknown) => report(wrap('server-error', `${what} failed`, thrown)))
      await sleep.take(signal, gapMs)
    }
  }
}
