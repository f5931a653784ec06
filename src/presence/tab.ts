import type { Internals } from '../db/internals'
import type { AnyStreamDB } from '../db/types'
import { Activity } from '../page/activity'
import { ignore } from '../support/async'
import type { PageEvent } from '../support/host'
import { getOrAdd } from '../support/maps'
import { Announcer } from './announcer'
import type { RoomPath } from './format'
import { LiveRead } from './live-read'
import { Requests } from './requests'
import { Room } from './room'
import type { Member } from './room'

export type Database = Pick<AnyStreamDB, 'status' | 'subscribeStatus'>

/** A part of the tab, while it runs. */
interface Running<Part> {
  part: Part
  stop: AbortController
}

function start<Part extends { run(signal: AbortSignal): Promise<void> }>(part: Part): Running<Part> {
  const stop = new AbortController()
  void part.run(stop.signal)
  return { part, stop }
}

/**
 * All the rooms of one database, which share their requests. Each tab speaks for itself, and not through the tab that
 * leads. It is present unless it is paused, frozen or closing, and has a live read only while its rows would be live.
 */
export class Tab {
  readonly #db: Database
  readonly #internals: Internals
  readonly #requests: Requests
  readonly #activity: Activity
  readonly #rooms = new Map<string, Room>()
  #announcer: Running<Announcer> | undefined
  #live: Running<LiveRead> | undefined
  #isWatching = false
  #hasLeft = false
  #unwatch: () => void = ignore

  constructor(db: Database, internals: Internals) {
    const { host, remote, settings } = internals
    this.#db = db
    this.#internals = internals
    this.#requests = new Requests(remote)
    this.#activity = new Activity(host, settings.pauseWhenHidden ?? true, () => this.#reconcile())
  }

  join(path: RoomPath, member: Member): Room {
    const isFirst = !this.#rooms.size
    const room = getOrAdd(this.#rooms, JSON.stringify(path), () => new Room(path))
    room.add(member)
    if (isFirst) this.#watch()
    if (room.members.size === 1) this.#roomsChanged()
    return room
  }

  set(room: Room, member: Member, state: unknown): void {
    room.setState(member, state)
    this.#announcer?.part.changed(room)
    this.#live?.part.used()
  }

  leave(room: Room, member: Member): void {
    room.members.delete(member)
    this.set(room, member, undefined)
    if (room.members.size) return
    this.#rooms.delete(JSON.stringify(room.path))
    this.#roomsChanged()
    if (!this.#rooms.size) this.#unwatch()
  }

  #watch(): void {
    this.#hasLeft = false
    this.#activity.visibilityChanged()
    const { host, pauseListeners } = this.#internals
    const reconcile = (): void => this.#reconcile()
    pauseListeners.add(reconcile)
    const undos = [
      () => pauseListeners.delete(reconcile),
      host.page.watch((event) => this.#onPageEvent(event)),
      this.#db.subscribeStatus(({ connection }) => {
        if (connection !== 'closed') return
        for (const member of this.#allRooms().flatMap(({ members }) => [...members])) member.close()
      }),
      () => this.#activity.close(),
    ]
    this.#unwatch = () => undos.forEach((undo) => undo())
  }

  #onPageEvent(event: PageEvent): void {
    if (event === 'visibility') this.#activity.visibilityChanged()
    if (event === 'leave' || event === 'resume') this.#hasLeft = event === 'leave'
    this.#reconcile()
    if (event !== 'online' && event !== 'offline') return
    this.#live?.part.restart()
    this.#announcer?.part.hurry()
  }

  #roomsChanged(): void {
    this.#live?.part.restart()
    this.#announcer?.part.repeat()
    this.#reconcile()
  }

  #allRooms = (): Room[] => [...this.#rooms.values()]

  #reconcile(): void {
    const isPresent = this.#rooms.size > 0 && !this.#hasLeft && !this.#internals.isPaused()
    const isWatching = isPresent && this.#activity.wantsConnection(false, false)
    if (isWatching !== this.#isWatching) this.#setWatching(isWatching)
    if (isPresent) this.#announcer ??= start(this.#newAnnouncer())
    else this.#stopAnnouncing()
  }

  #setWatching(isWatching: boolean): void {
    const { remote, settings } = this.#internals
    const allowsSse = [true, 'sse'].includes(settings.live ?? true)
    const repeat = (): void => this.#announcer?.part.repeat()
    this.#isWatching = isWatching
    this.#live?.stop.abort()
    this.#live =
      isWatching && allowsSse
        ? start(new LiveRead(remote, this.#requests, this.#allRooms, repeat))
        : undefined
    this.#announcer?.part.hurry()
  }

  #newAnnouncer(): Announcer {
    return new Announcer(this.#internals, this.#requests, {
      rooms: this.#allRooms,
      liveRead: () => this.#live?.part.seq,
      isWatching: () => this.#isWatching,
      recovered: () => this.#live?.part.restart(),
    })
  }

  #stopAnnouncing(): void {
    const announcer = this.#announcer
    if (!announcer) return
    this.#announcer = undefined
    announcer.stop.abort()
    announcer.part.leave()
    for (const room of this.#allRooms()) room.replace([])
  }
}
