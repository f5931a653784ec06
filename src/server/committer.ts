import { defer } from '../support/async'
import { StreamDBError } from '../support/errors'
import { backoff, Sleep } from '../support/waits'
import { NextAppend } from './next-append'
import { Rejection } from './rejection'
import type { ServerReplica } from './replica'
import type { Setup } from './setup'
import type { Upstream } from './upstream'

/** Work that adds to an append. */
export interface Task<Result> {
  /** Two tasks of one producer never share an append, because the second is judged by the record of the first. */
  producer?: string
  /**
   * May be called again, on newer rows. What it returns is called once the append is on the stream, with
   * the offset after it: until then even a refusal may rest on rows that will not come to be.
   */
  stage(append: NextAppend): Promise<(offset: string) => Result>
}

interface Waiting {
  task: Task<unknown>
  resolve(result: unknown): void
  reject(reason: unknown): void
  deadline: number
  failures: number
  /** It was in an append that was too large. */
  goesAlone: boolean
}

/** No more tasks join an append of this length, which keeps it under the 1 MB that proxies allow by default. */
const FULL_APPEND = 256 * 1024
const MOST_FAILURES = 3
const RETRY = { initialDelay: 100, maxDelay: 1000 }

/**
 * Turns tasks into appends, one round at a time. A round catches up, runs every waiting task on the newest
 * rows, and appends their events together, with the next count as `Stream-Seq`. If another instance took
 * that count first, the stream server refuses the append, and the round is run again on the new rows.
 *
 * An append with no answer needs no care of its own. If it landed, the next round reads its record. If it
 * is still on its way, it and the next round's append have the same count, and only one of them can land.
 */
export class Committer {
  readonly #setup: Setup
  readonly #upstream: Upstream
  readonly #replica: ServerReplica
  readonly #signal: AbortSignal
  readonly #waiting = new Set<Waiting>()
  #running = false
  /** The count of the last append that got no answer. */
  #unanswered = 0
  /** The count of the last append, if it met a conflict. */
  #conflict: number | undefined

  constructor(setup: Setup, upstream: Upstream, replica: ServerReplica, signal: AbortSignal) {
    this.#setup = setup
    this.#upstream = upstream
    this.#replica = replica
    this.#signal = signal
  }

  commit<Result>(task: Task<Result>): Promise<Result> {
    const { host, limits } = this.#setup
    const { promise, resolve, reject } = defer<Result>()
    const deadline = host.elapsed() + limits.waitMs
    this.#waiting.add({ task, resolve, reject, deadline, failures: 0, goesAlone: false })
    if (!this.#running) void this.#run()
    return promise
  }

  async #run(): Promise<void> {
    const { host } = this.#setup
    this.#running = true
    for (let failures = 0; this.#waiting.size;) {
      // A task that comes later needs a catch-up that begins later.
      const round = [...this.#waiting]
      try {
        await this.#replica.atTail((reading) => this.#round(round, new NextAppend(reading, this.#setup)))
        failures = 0
      } catch (thrown) {
        for (const waiting of round) this.#failed(waiting, thrown)
        if (this.#waiting.size) await new Sleep(host).take(this.#signal, backoff(host, ++failures, RETRY))
      }
    }
    this.#running = false
  }

  async #round(round: Waiting[], append: NextAppend): Promise<void> {
    const { reading } = append
    const count = reading.count + 1
    const isStuck = this.#conflict === count
    this.#conflict = undefined
    if (isStuck) throw this.#stuck()
    const staged = await stage(round, append)
    let { offset } = reading
    // Even with nothing to add, an unanswered append must be shut out before a task is told that it failed.
    if (!append.isEmpty || this.#unanswered === count) {
      await this.#replica.order.require(reading.count)
      const outcome = await this.#upstream.append(count, append.body(count)).catch((thrown: unknown) => {
        this.#unanswered = count
        throw thrown
      })
      if (outcome.kind === 'conflict') return this.#lostRace(round, count)
      if (outcome.kind === 'too-large') return this.#tooLarge([...staged.keys()])
      offset = outcome.offset
    }
    for (const [waiting, finish] of staged) {
      this.#waiting.delete(waiting)
      try {
        waiting.resolve(finish(offset))
      } catch (thrown) {
        waiting.reject(thrown)
      }
    }
  }

  #lostRace(round: Waiting[], count: number): void {
    this.#conflict = count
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
    const isFinal = thrown instanceof Rejection || this.#signal.aborted
    const isLate = this.#setup.host.elapsed() > waiting.deadline
    if (++waiting.failures >= MOST_FAILURES || isFinal || isLate) this.#reject(waiting, thrown)
  }

  #reject(waiting: Waiting, reason: unknown): void {
    this.#waiting.delete(waiting)
    waiting.reject(reason)
  }

  #stuck(): StreamDBError {
    return new StreamDBError(
      'unordered-stream',
      `${this.#upstream.remote.endpoint.identity} refuses the next Stream-Seq, but shows no append that has it. ` +
        'Either another writer sends that header, or a cache answers the handler’s reads.',
    )
  }
}

/** Stages the tasks that fit in one append, in order. */
async function stage(
  round: Waiting[],
  append: NextAppend,
): Promise<Map<Waiting, (offset: string) => unknown>> {
  const staged = new Map<Waiting, (offset: string) => unknown>()
  const producers = new Set<string>()
  for (const waiting of round) {
    const { task, goesAlone } = waiting
    if (append.length >= FULL_APPEND || (goesAlone && staged.size)) break
    if (task.producer && producers.has(task.producer)) continue
    if (task.producer) producers.add(task.producer)
    staged.set(waiting, await task.stage(append))
    if (goesAlone) break
  }
  return staged
}
