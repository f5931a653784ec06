import { LEASE_MS } from '../../presence/format'
import { ignore } from '../../support/async'
import { closedError } from '../../support/errors'
import { getOrAdd } from '../../support/maps'
import { SSE_HEADERS } from '../reads'
import type { Answer } from '../reads'
import { Rejection } from '../rejection'
import type { Setup } from '../setup'
import type { Streams } from '../streams'
import type { Access } from '../types'
import { Allowance } from './allowance'
import { Backlog } from './backlog'
import { Departures } from './departures'
import { Hub } from './hub'
import { newsStream } from './news-stream'
import { readLeave, readStatement, tooManyRooms } from './read-statement'
import type { Stated } from './read-statement'
import { Relay } from './relay'
import { peerId } from './seats'
import { Sight, viewOf } from './sight'

/** The account of the leaves that anyone could have made up. */
const STRANGERS = ''

interface Held {
  hub: Hub
  users: number
  cancelTimer(): void
}

/** Answers presence requests. It keeps a stream's hub until every seat that came through it has run out. */
export class PresenceRoutes {
  readonly #setup: Setup
  readonly #streams: Streams
  readonly #allowance: Allowance
  readonly #relay: Relay | undefined
  readonly #departures: Departures
  readonly #held = new Map<string, Held>()
  /** The requests that have been authorised and have no answer yet. A revocation takes its user's out. */
  readonly #unanswered = new Set<{ author: string }>()
  #isClosed = false

  constructor(setup: Setup, streams: Streams) {
    this.#setup = setup
    this.#streams = streams
    this.#allowance = new Allowance(setup)
    this.#relay = setup.log && new Relay(setup.log, setup.host)
    this.#departures = new Departures(setup.host, this.#relay)
  }

  /** `kind` is the request's `presence` parameter. Read-only users take part, since nothing is written. */
  async answer(request: Request, kind: string, access: Access, author: string): Promise<Answer> {
    const { stream, user, context } = access
    const [setup, account, reader] = [this.#setup, JSON.stringify([stream, user]), { user, author, context }]
    this.#allowance.spendRequest(account)
    this.#unanswered.add(reader)
    let sight: Sight | undefined
    try {
      const stated = await readStatement(request, kind, setup)
      this.#allowance.spendRooms(account, stated.rooms.size)
      // A live read follows the log in any case, since that is how an instance hears of a revocation.
      if (setup.rules || stated.kind === 'live')
        sight = await Sight.open(this.#streams, stream, reader, setup)
      if (this.#isClosed) throw closedError()
      if (!this.#unanswered.has(reader)) throw new Rejection(503, 'Your access has changed. Try again.')
      return this.#serve(request, stated, access, author, sight)
    } catch (thrown) {
      sight?.close()
      throw thrown
    } finally {
      this.#unanswered.delete(reader)
    }
  }

  /** It has not passed `authorize`. Strangers share one rate, which cannot hold up a tab that is known here. */
  async leave(request: Request): Promise<Answer> {
    const leave = await readLeave(request, this.#setup)
    if (this.#isClosed) throw closedError()
    if (!this.#departures.endsSeat(leave)) this.#allowance.spendRequest(STRANGERS)
    this.#departures.take(leave)
    return { status: 204, headers: {}, body: null }
  }

  revoke(author: string): void {
    for (const reader of this.#unanswered) if (reader.author === author) this.#unanswered.delete(reader)
    for (const { hub } of this.#held.values()) hub.revoke(author)
  }

  close(): void {
    this.#isClosed = true
    for (const stream of this.#held.keys()) this.#drop(stream)
    this.#relay?.close()
  }

  /** It waits for nothing, so no commit comes between the check of the rooms and their use. */
  #serve(request: Request, stated: Stated, { stream, user }: Access, author: string, sight?: Sight): Answer {
    const { kind, tab, seq, rooms } = stated
    const caller = { user, peer: peerId(author, tab) }
    const view = viewOf(rooms, sight)
    const { hub, release } = this.#hold(stream)
    if (kind === 'live' && sight) {
      const backlog = new Backlog(view, caller.peer, hub.seats)
      const isOutdated = (): boolean =>
        [...rooms].some(([room, { path }]) => sight.admits(path) !== view.open.has(room))
      const read = { ...caller, hub, backlog, sight, isOutdated, seq, request, onEnd: release }
      return { headers: SSE_HEADERS, body: newsStream(read, this.#setup) }
    }
    release()
    for (const index of hub.take(stated, caller, view)) view.refused.push([index, tooManyRooms(this.#setup)])
    if (sight) hub.guard(caller, sight)
    const { refused } = view
    if (kind === 'tell' && !refused.length) return { status: 204, headers: {}, body: null }
    const news =
      kind === 'tell'
        ? JSON.stringify({ refused })
        : new Backlog(view, caller.peer, hub.seats).takeNews(hub.knowsEveryone)
    return { headers: { 'content-type': 'application/json' }, body: news }
  }

  #hold(stream: string): { hub: Hub; release(): void } {
    const open = (): Held => ({
      hub: new Hub(stream, this.#setup, this.#departures, this.#relay),
      users: 0,
      cancelTimer: ignore,
    })
    const held = getOrAdd(this.#held, stream, open)
    held.cancelTimer()
    held.users++
    const release = (): void => {
      if (!--held.users) held.cancelTimer = this.#setup.host.inBackground(LEASE_MS, () => this.#drop(stream))
    }
    return { hub: held.hub, release }
  }

  #drop(stream: string): void {
    const held = this.#held.get(stream)
    held?.hub.close()
    held?.cancelTimer()
    this.#held.delete(stream)
  }
}
