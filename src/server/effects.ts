import type { Log } from '../log/types'
import { toOffset } from '../protocol/offsets'
import { requireOption, wrap } from '../support/errors'
import { getOrAdd } from '../support/maps'
import { backoff, Sleep } from '../support/waits'
import { EffectLease } from './effect-lease'
import { Replay } from './replay'
import type { Setup } from './setup'
import type { Streams } from './streams'
import type { CommittedWrite } from './types'

const COMMITS_AT_ONCE = 100
const RETRY = { initialDelay: 200, maxDelay: 60_000 }
const PROGRESS_POLL_MS = 50

/** Why history cannot go. */
export const untendedMessage = (effect: string): string =>
  `The effect ${effect} has yet to run for some writes, and no instance has it. Add it to effects, as an empty function if it is no longer wanted.`

/**
 * Runs the app's effects after their commits. The log has, for each effect and stream, the position up to which it has
 * run. That is all there is to know: whichever instance finds it behind the head takes a lease and goes on from there.
 * An instance looks after each of its own commits, and now and then for what a dead one has left.
 */
export class Effects {
  readonly #log: Log
  readonly #setup: Setup
  readonly #streams: Streams
  readonly #signal: AbortSignal
  readonly #names: string[]
  /** By effect and stream. `isOwed` says that a commit came after the run last looked. */
  readonly #runs = new Map<string, { isOwed: boolean; ended?: Promise<void> }>()
  /** The effects that nobody took up when this instance waited, so that it need not wait again for each stream. */
  readonly #removed = new Set<string>()

  constructor(log: Log, setup: Setup, streams: Streams, signal: AbortSignal) {
    this.#log = log
    this.#setup = setup
    this.#streams = streams
    this.#signal = signal
    this.#names = Object.keys(setup.effects ?? {})
  }

  wake(stream: string): void {
    for (const name of this.#names) this.#start(stream, name)
  }

  async findOwed(): Promise<void> {
    for (const name of this.#names) {
      for (const stream of await this.#log.streamsOwing(name)) this.#start(stream, name)
    }
  }

  /**
   * Resolves once every effect has run for the writes before `position`, on whichever instance. This one may be a script
   * or an older release, so it waits for the others' effects too. One that nobody takes up in the time of a lease has
   * been removed, or else its instances are down.
   */
  async passed(stream: string, position: number): Promise<void> {
    const { host, limits } = this.#setup
    const seenAt = new Map<string, number>()
    this.wake(stream)
    for (;;) {
      const behind = (await this.#log.progressOf(stream)).filter(({ done }) => done < position)
      if (!behind.length) return
      for (const { effect, isOwed, owner } of behind) {
        const now = host.elapsed()
        if (owner || this.#names.includes(effect)) {
          seenAt.set(effect, now)
          this.#removed.delete(effect)
        }
        const hasWaited = now - getOrAdd(seenAt, effect, () => now) >= limits.leaseMs
        if (!hasWaited && (isOwed || !this.#removed.has(effect))) continue
        requireOption(!isOwed, untendedMessage(effect))
        this.#removed.add(effect)
        await this.#log.retire(stream, effect)
      }
      await new Sleep(host).take(this.#signal, PROGRESS_POLL_MS)
      this.#signal.throwIfAborted()
    }
  }

  /** After the abort: resolves once the calls in progress have returned, and their leases are free. */
  async ended(): Promise<void> {
    await Promise.all([...this.#runs.values()].map(({ ended }) => ended))
  }

  #start(stream: string, name: string): void {
    const id = JSON.stringify([stream, name])
    const running = this.#runs.get(id)
    if (running) return void (running.isOwed = true)
    const run: { isOwed: boolean; ended?: Promise<void> } = { isOwed: true }
    this.#runs.set(id, run)
    const loop = async (): Promise<void> => {
      try {
        while (run.isOwed && !this.#signal.aborted) {
          run.isOwed = false
          const lease = await EffectLease.claim(this.#log, stream, name, this.#setup)
          if (!lease) continue
          await this.#runToHead(stream, name, lease).finally(() => lease.release())
          // Another instance may have committed meanwhile, and found the lease taken.
          run.isOwed = true
        }
      } catch (thrown) {
        if (!this.#signal.aborted)
          this.#setup.report(wrap('server-error', `The effect ${name} is held up`, thrown))
      } finally {
        this.#runs.delete(id)
      }
    }
    run.ended = loop()
  }

  async #runToHead(stream: string, name: string, lease: EffectLease): Promise<void> {
    const replay = new Replay(this.#log, stream, this.#setup.models)
    for (;;) {
      const { head, commits } = await this.#log.read(stream, lease.done, COMMITS_AT_ONCE)
      const last = commits.at(-1)
      if (last) {
        const state = await this.#streams.current(stream)
        const isAtHead = state.offset === toOffset(last.head)
        await replay.prepare(commits, state)
        // If the stream was deleted meanwhile, these rows are not those of the commits, and the lease is gone too.
        if (!isAtHead) await lease.renew()
      }
      for (const commit of commits) {
        for (const write of replay.writesOf(commit)) if (!(await this.#call(name, write, lease))) return
        lease.done = commit.head.position
      }
      // A compaction moves the head with no commit.
      if (commits.length < COMMITS_AT_ONCE) return void (lease.done = Math.max(lease.done, head.position))
      await lease.renew()
      await this.#setup.host.breathe()
    }
  }

  /** Tries until the effect returns. Gives false if this instance must stop first. */
  async #call(name: string, write: () => CommittedWrite, lease: EffectLease): Promise<boolean> {
    const { host, effects, report } = this.#setup
    for (let failures = 1; !this.#signal.aborted && (await lease.isHeld()); failures++) {
      try {
        await effects?.[name]?.(write())
        return true
      } catch (thrown) {
        report(wrap('callback-failed', `The effect ${name} failed, and will be tried again`, thrown))
        await new Sleep({ ...host, after: host.inBackground }).take(
          this.#signal,
          backoff(host, failures, RETRY),
        )
      }
    }
    return false
  }
}
