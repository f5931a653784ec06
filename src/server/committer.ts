import { isBefore } from '../protocol/offsets'
import { defer, ignore } from '../support/async'
import { StreamDBError } from '../support/errors'
import { backoff, Sleep } from '../support/waits'
import { retryAfterOf } from '../transport/response'
import { NextCommit } from './next-commit'
import { Rejection } from './rejection'
import type { Replica } from './replica'
import type { Setup } from './setup'
import type { StreamState } from './state'

/** Work that adds to a commit. */
export interface Task<Result> {
  /** Two tasks of one producer never share a commit, because the second is judged by the record of the first. */
  producer?: string
  /**
   * May be called again, on newer rows. What it returns is called once the commit is in the log, with the offset after
   * it: until then even a refusal may rest on rows that will not come to be.
   * @param triedOn The state on which it was first in an append that may have landed.
   */
  stage(commit: NextCommit, triedOn: StreamState | undefined): Promise<(offset: string) => Result>
}

interface Waiting {
  task: Task<unknown>
  resolve(result: unknown): void
  reject(reason: unknown): void
  ticket: number
  deadline: number
  failures: number
  /** It was in an append that was too large. */
  goesAlone: boolean
  triedOn?: StreamState
}

type Staged = Map<Waiting, (offset: string) => unknown>

/** No more tasks join a commit of this length, which keeps it under the 1 MB that proxies allow by default. */
const FULL_COMMIT = 256 * 1024
const MOST_FAILURES = 3
const RETRY = { initialDelay: 100, maxDelay: 1000 }

/**
 * Turns tasks into commits, one round at a time. A round runs every waiting task on the state, and appends their
 * writes together, on condition that the stream is still at that state. If another instance has appended first, the
 * next round catches up and runs them again. It holds the stream's lock meanwhile, where there is one, or an instance
 * that appends without a pause would win every time.
 *
 * An append with no answer needs no care of its own. If it landed, the next round reads its record. If it is still on
 * its way, it and the next round's append have the same condition, and only one of them can land.
 */
export class Committer {
  readonly #setup: Setup
  readonly #replica: Replica
  readonly #signal: AbortSignal
  readonly #onCommit: (commit: NextCommit) => void
  readonly #waiting = new Set<Waiting>()
  #running = false
  /** What the next round must do before it runs its tasks. */
  #needs: 'nothing' | 'catch-up' | 'lock' = 'nothing'

  constructor(setup: Setup, replica: Replica, signal: AbortSignal, onCommit: (commit: NextCommit) => void) {
    this.#setup = setup
    this.#replica = replica
    this.#signal = signal
    this.#onCommit = onCommit
  }

  commit<Result>(task: Task<Result>): Promise<Result> {
    const { host, limits } = this.#setup
    const { promise, resolve, reject } = defer<Result>()
    const [ticket, deadline] = [this.#replica.ticket(), host.elapsed() + limits.waitMs]
    this.#waiting.add({ task, resolve, reject, ticket, deadline, failures: 0, goesAlone: false })
    if (!this.#running) void this.#run()
    return promise
  }

  /** Moves the head on, with a commit that may hold nothing. */
  advance(): Promise<void> {
    return this.commit({
      async stage(commit) {
        commit.isWanted = true
        return ignore
      },
    })
  }

  async #run(): Promise<void> {
    const { host } = this.#setup
    this.#running = true
    for (let failures = 0; this.#waiting.size;) {
      // SQLite commits without ever yielding, so the pushes that came meanwhile are still in their sockets.
      await host.breathe()
      const round = [...this.#waiting]
      try {
        this.#signal.throwIfAborted()
        await this.#replica.inTurn(() => this.#lockedRound(round))
        failures = 0
      } catch (thrown) {
        this.#needs = 'catch-up'
        for (const waiting of round) this.#failed(waiting, thrown)
        if (this.#waiting.size) await new Sleep(host).take(this.#signal, backoff(host, ++failures, RETRY))
      }
    }
    this.#running = false
  }

  async #lockedRound(round: Waiting[]): Promise<void> {
    const unlock = this.#needs === 'lock' ? await this.#replica.log.lock?.() : undefined
    await this.#round(round).finally(unlock)
  }

  async #round(round: Waiting[]): Promise<void> {
    const replica = this.#replica
    const { log } = replica
    const isServed = ({ ticket }: Waiting): boolean => replica.serves(ticket)
    const known = this.#needs === 'nothing' && (log.isExclusive || round.some(isServed)) && log.state
    const state = known || (await replica.catchUp())
    this.#needs = 'nothing'
    const commit = new NextCommit(state, log, this.#setup)
    const staged = await stage(log.isExclusive ? round : round.filter(isServed), commit)
    if (commit.isEmpty && !log.isUnsettled) {
      // No append will show whether these answers rest on the newest rows.
      if ([...staged.keys()].every(isServed)) this.#finish(staged, state.offset)
      else this.#needs = 'catch-up'
      return
    }
    const mayHaveLanded = (): void => staged.forEach((_, waiting) => (waiting.triedOn ??= state))
    const outcome = await log.append(state, commit).catch((thrown: unknown) => {
      mayHaveLanded()
      throw thrown
    })
    // A proxy that sends an append twice gives the answer to the second, whose conflict is with the first.
    if (outcome.kind === 'conflict' && !log.isExclusive) mayHaveLanded()
    if (outcome.kind === 'conflict') return this.#lostRace(round)
    if (outcome.kind === 'too-large') return this.#tooLarge([...staged.keys()])
    const readBack = log.isExclusive ? state : await replica.catchUp().catch(ignore)
    const hasCommit = !!readBack && !isBefore(readBack.offset, outcome.offset)
    this.#finish(staged, hasCommit ? readBack.offset : outcome.offset)
    this.#onCommit(commit)
  }

  #finish(staged: Staged, offset: string): void {
    for (const [waiting, finish] of staged) {
      this.#waiting.delete(waiting)
      try {
        waiting.resolve(finish(offset))
      } catch (thrown) {
        waiting.reject(thrown)
      }
    }
  }

  #lostRace(round: Waiting[]): void {
    this.#needs = 'lock'
    const now = this.#setup.host.elapsed()
    for (const waiting of round.filter(({ deadline }) => now > deadline)) {
      this.#reject(waiting, new StreamDBError('timeout', 'Other instances kept appending first.'))
    }
  }

  #tooLarge(staged: Waiting[]): void {
    for (const waiting of staged) {
      waiting.goesAlone = true
      if (staged.length > 1) continue
      this.#reject(waiting, new Rejection(413, 'The write’s rows are too large for the stream server.'))
    }
  }

  #failed(waiting: Waiting, thrown: unknown): void {
    const mustWait = thrown instanceof StreamDBError && (thrown.status === 429 || retryAfterOf(thrown) > 0)
    const isFinal = thrown instanceof Rejection || mustWait || this.#signal.aborted
    const isLate = this.#setup.host.elapsed() > waiting.deadline
    if (++waiting.failures >= MOST_FAILURES || isFinal || isLate) this.#reject(waiting, thrown)
  }

  #reject(waiting: Waiting, reason: unknown): void {
    this.#waiting.delete(waiting)
    waiting.reject(reason)
  }
}

/** Stages the tasks that fit in one commit, in order. */
async function stage(round: Waiting[], commit: NextCommit): Promise<Staged> {
  const staged: Staged = new Map()
  const producers = new Set<string>()
  for (const waiting of round) {
    const { task, goesAlone, triedOn } = waiting
    if (commit.length >= FULL_COMMIT || (goesAlone && staged.size)) break
    if (task.producer && producers.has(task.producer)) continue
    if (task.producer) producers.add(task.producer)
    staged.set(waiting, await task.stage(commit, triedOn))
    if (goesAlone) break
  }
  return staged
}
