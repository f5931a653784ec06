import { isDevelopment } from '../support/advise'
import { onAbort } from '../support/async'
import { Attempt } from '../support/attempt'
import { catchUp, loadSnapshot } from './catching-up'
import { awaitTurn, follow } from './following'
import { ReadContext } from './read-context'
import type { LiveContext } from './read-context'
import { BEHIND, interrupted, mayFollow } from './reader-state'
import type { Interrupt, ReaderState } from './reader-state'
import type { ReaderSetup } from './reader-types'
import { recover } from './recovering'
import { explain } from './request'
import { pause } from './requests'

declare const process: { env: { NODE_ENV?: string } }

/** What a download gets to show that it survived a sleep or a change of network. */
const REVIVAL_MS = 3000

/**
 * The read loop: it catches up, follows the stream, and recovers from faults, until its signal is aborted.
 * It is always in one of the states of reader-state.ts. Each has a function, which does the state's work
 * and returns the next state. An interrupt aborts that work and picks the next state itself. The loop
 * still waits for the aborted work to end, so the sink is never given two things at once.
 */
export class Reader {
  readonly #context: ReadContext
  #state: ReaderState = BEHIND
  /** The work of the current state. */
  #attempt: Attempt | undefined

  constructor(setup: ReaderSetup, signal: AbortSignal) {
    this.#context = new ReadContext(setup, signal, (by) => this.#interrupt(by))
    onAbort(signal, () => this.#context.turns?.leave())
  }

  /** Leaves a live wait in order to catch up. Only an `urgent` call cuts a backoff short. */
  check(urgent: boolean): void {
    if (urgent) this.#hurry()
    this.#interrupt(urgent ? 'urgent-request' : 'request')
  }

  /** The socket may have died without a word. */
  revive(): void {
    const { name } = this.#state
    if (name === 'catching-up' || name === 'loading-snapshot') this.#attempt?.allowAtMost(REVIVAL_MS)
    this.#hurry()
    this.#interrupt('revival')
  }

  /** The stream is being written to, so it goes first where streams take turns. */
  writing(): void {
    this.#context.turns?.written()
    this.#interrupt('write')
  }

  async run(): Promise<void> {
    const { setup, signal } = this.#context
    const { host, endpoint } = setup.remote
    while (!signal.aborted) {
      const state = this.#state
      const attempt = (this.#attempt = new Attempt(host, signal))
      const next = await this.#work(state, attempt).catch((thrown): ReaderState => {
        return { name: 'recovering', fault: explain(endpoint, thrown), wasLive: state.name === 'following' }
      })
      attempt.end()
      const wasInterrupted = this.#attempt !== attempt
      if (wasInterrupted || signal.aborted) continue
      if (isDevelopment() && process.env.NODE_ENV !== 'production' && !mayFollow(state, next))
        throw new Error(
          `StreamDB broke an invariant: a reader does not go from ${state.name} to ${next.name}.`,
        )
      this.#state = next
      this.#context.readIfAsked()
    }
  }

  async #work(state: ReaderState, attempt: Attempt): Promise<ReaderState> {
    const context = this.#context
    switch (state.name) {
      case 'catching-up':
        return catchUp(context, attempt, state.cause).finally(() => context.turns?.endTurn())
      case 'loading-snapshot':
        return loadSnapshot(context, attempt)
      case 'following':
        return follow(context as LiveContext, attempt)
      case 'waiting-for-turn':
        return awaitTurn(context as LiveContext, attempt)
      case 'recovering':
        return recover(context, state.fault, state.wasLive)
      case 'backing-off':
        return this.#rest(attempt, state.ms)
      case 'idle':
        return this.#rest(attempt)
    }
  }

  async #rest({ signal }: Attempt, ms?: number): Promise<ReaderState> {
    this.#context.turns?.leave()
    await pause(this.#context.setup.remote.host, signal, ms)
    return BEHIND
  }

  #interrupt(by: Interrupt): void {
    const next = interrupted(this.#state, by)
    if (!next) return
    this.#state = next
    this.#context.check.isUnbroken = false
    this.#attempt?.end()
    this.#attempt = undefined
  }

  #hurry(): void {
    this.#context.recovery.isHurried = true
    this.#context.check.reconnected()
  }
}
