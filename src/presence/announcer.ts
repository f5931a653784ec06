import type { Internals } from '../db/internals'
import { defer } from '../support/async'
import type { Deferred } from '../support/async'
import type { StreamDBError, StreamDBErrorCode } from '../support/errors'
import { backoff, Sleep } from '../support/waits'
import { createReauthorizer } from '../transport/reauthorize'
import { explain } from '../transport/request'
import { retryAfterOf } from '../transport/response'
import { HEARTBEAT_MS, LEASE_MS } from './format'
import type { Requests } from './requests'
import { applyNews } from './room'
import type { Room } from './room'

const POLL_MS = 500
const LONGEST_RETRY_MS = 5000

interface Tab {
  rooms(): Room[]
  /** The `seq` of its live read, while that delivers. */
  liveRead(): number | undefined
  /** Whether it wants to hear of changes promptly. A hidden tab hears with each heartbeat. */
  isWatching(): boolean
  /** Requests work again after a failure. */
  recovered(): void
}

/**
 * Keeps the handler told of a tab's states, one request at a time. Nothing is queued: a request takes the states as
 * they are when it leaves. Each heartbeat repeats them all, which mends whatever was lost on the way. While the tab has
 * no live read, that request is a poll, and brings the peers.
 */
export class Announcer {
  readonly #db: Internals
  readonly #requests: Requests
  readonly #tab: Tab
  readonly #sleep: Sleep
  readonly #reauthorize: ReturnType<typeof createReauthorizer>
  /** The rooms whose state the handler lacks. */
  readonly #changed = new Set<Room>()
  /** The rooms in which the handler may be showing this tab, and until when. One that was left stays until it knows. */
  readonly #shown = new Map<Room, number>()
  /** Those who wait for a repeat that has yet to leave. */
  #awaited: Deferred<void> | undefined
  #repeatedAt = -Infinity
  #retryAt = -Infinity
  /** The failures since the last success. */
  #failures = 0
  readonly #faults = new Set<StreamDBErrorCode>()

  constructor(db: Internals, requests: Requests, tab: Tab) {
    this.#db = db
    this.#requests = requests
    this.#tab = tab
    this.#sleep = new Sleep(db.host)
    this.#reauthorize = createReauthorizer(db.remote, db.settings.onUnauthorized, db.report)
  }

  changed(room: Room): void {
    if (this.#changed.has(room)) return
    this.#changed.add(room)
    this.#sleep.wake()
  }

  /** Has all states sent again soon. */
  repeat(): void {
    this.#repeatedAt = -Infinity
    this.#sleep.wake()
  }

  /** The same, and resolves once that request has been answered or has failed. */
  repeated(): Promise<void> {
    this.repeat()
    return (this.#awaited ??= defer()).promise
  }

  /** Repeats, and cuts a backoff short. */
  hurry(): void {
    this.#retryAt = -Infinity
    this.repeat()
  }

  /** Call once `run` has been aborted. It sends in the same task, since the page may be closing. */
  leave(): void {
    if (this.#shown.size) this.#requests.leave()
  }

  /** It may run again after an abort, as when a pause ends. */
  async run(signal: AbortSignal): Promise<void> {
    const { host } = this.#db
    // The rooms and states of one render go in one request.
    await host.breathe()
    while (!signal.aborted) {
      const wait = this.#dueAt() - host.elapsed()
      if (wait > 0) await this.#sleep.take(signal, wait < Infinity ? wait : undefined)
      else await this.#announce(signal)
    }
  }

  #repeatAt(): number {
    const polls = this.#tab.isWatching() && this.#tab.liveRead() === undefined
    return this.#repeatedAt + (polls ? POLL_MS : HEARTBEAT_MS)
  }

  #dueAt(): number {
    const hasWork = this.#awaited || this.#changed.size || this.#shown.size || this.#tab.rooms().length
    if (!hasWork) return Infinity
    return Math.max(this.#retryAt, this.#changed.size ? 0 : this.#repeatAt())
  }

  async #announce(signal: AbortSignal): Promise<void> {
    await this.#requests.takeTurn(signal)
    if (signal.aborted) return
    const awaited = this.#awaited
    this.#awaited = undefined
    await this.#send(signal)
      .finally(() => awaited?.resolve())
      .catch((thrown: unknown) => this.#failed(thrown, signal))
  }

  async #send(signal: AbortSignal): Promise<void> {
    const [tab, now] = [this.#tab, this.#db.host.elapsed()]
    const repeats = this.#repeatAt() <= now
    for (const [room, until] of this.#shown) if (until < now) this.#shown.delete(room)
    // A room that was left comes before one that has taken its place.
    const left = [...this.#shown.keys()].filter(({ members }) => !members.size)
    const open = (repeats ? tab.rooms() : [...this.#changed]).filter(({ members }) => members.size)
    const rooms = [...left, ...open]
    this.#changed.clear()
    if (repeats) this.#repeatedAt = now
    if (!rooms.length) return
    // A request may take as long as a heartbeat to arrive.
    for (const room of open)
      if (room.state !== undefined) this.#shown.set(room, now + HEARTBEAT_MS + LEASE_MS)
    const read = tab.liveRead()
    const body = { read, rooms: rooms.map(({ path, state }) => ({ path, state })) }
    const news = await this.#requests.send(repeats && read === undefined ? 'poll' : 'tell', body, signal)
    for (const room of left) this.#shown.delete(room)
    // A live read that has begun meanwhile may have newer news of the peers.
    applyNews(rooms, tab.liveRead() === undefined ? news : { refused: news.refused ?? [] })
    if (this.#failures && tab.liveRead() === undefined) tab.recovered()
    this.#failures = 0
    this.#faults.clear()
  }

  async #failed(thrown: unknown, signal: AbortSignal): Promise<void> {
    if (signal.aborted) return
    const { host, remote, settings, report } = this.#db
    const error: StreamDBError = explain(remote.endpoint, thrown)
    // One failure may be chance. After that, nothing would say when a peer had gone.
    if (++this.#failures > 1 && this.#tab.liveRead() === undefined)
      for (const room of this.#tab.rooms()) room.replace([])
    // The database's own status shows the faults of the network and of credentials.
    if (error.code === 'refused' && !this.#faults.has(error.code)) report(error)
    this.#faults.add(error.code)
    const policy = { maxDelay: LONGEST_RETRY_MS, ...settings.streamOptions?.backoffOptions }
    this.#retryAt = host.elapsed() + Math.max(retryAfterOf(error), backoff(host, this.#failures, policy))
    this.#repeatedAt = -Infinity
    if (error.code === 'unauthorized') await this.#reauthorize(error, signal)
  }
}
