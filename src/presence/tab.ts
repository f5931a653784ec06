import type { Internals } from '../db/internals'
import type { AnyStreamDB } from '../db/types'
import { Activity } from '../page/activity'
import type { PageEvent } from '../support/host'
import { getOrAdd } from '../support/maps'
import { Announcer } from './announcer'
import type { RoomPath } from './format'
import { LiveRead } from './live-read'
import { Requests } from './requests'
import { Room } from './room'
import type { Member } from './room'

export type Database = Pick<AnyStreamDB, 'status' | 'subscribeStatus'>

/**
 * All the rooms of one database, which share their requests. Each tab speaks for itself, and not through the tab that
 * leads. It is present unless it is paused, frozen or closing, and has a live read only while its rows would be live.
 */
export class Tab {
  readonly #db: Database
  readonly #internals: Internals
  readonly #requests: Requests
  readonly #activity: Activity
  readonly #announcer: Announcer
  readonly #rooms = new Map<string, Room>()
  /** Stops the announcer. It is set while the tab is present. */
  #present: AbortController | undefined
  #live: { read: LiveRead; stop: AbortController } | undefined
  #isWatching = false
  #hasLeft = false

  /** It lasts until the database closes, so what the handler has yet to hear outlives the last room. */
  constructor(db: Database, internals: Internals) {
    const { host, remote, settings, pauseListeners } = internals
    const reconcile = (): void => this.#reconcile()
    this.#db = db
    this.#internals = internals
    this.#requests = new Requests(remote)
    this.#announcer = new Announcer(internals, this.#requests, {
      rooms: this.#allRooms,
      liveRead: () => this.#live?.read.seq,
      isWatching: () => this.#isWatching,
      recovered: () => this.#live?.read.restart(),
    })
    this.#activity = new Activity(host, settings.pauseWhenHidden ?? true, reconcile)
    this.#activity.visibilityChanged()
    pauseListeners.add(reconcile)
    const unwatchPage = host.page.watch((event) => this.#onPageEvent(event))
    const unsubscribe = db.subscribeStatus(({ connection }) => {
      if (connection !== 'closed') return
      reconcile()
      for (const member of this.#allRooms().flatMap(({ members }) => [...members])) member.close()
      pauseListeners.delete(reconcile)
      unwatchPage()
      unsubscribe()
      this.#activity.close()
    })
  }

  join(path: RoomPath, member: Member): Room {
    const room = getOrAdd(this.#rooms, JSON.stringify(path), () => new Room(path))
    room.add(member)
    if (room.members.size === 1) this.#roomsChanged()
    return room
  }

  set(room: Room, member: Member, state: unknown): void {
    room.setState(member, state)
    // A tab that comes back repeats every state.
    if (this.#present) this.#announcer.changed(room)
    this.#live?.read.used()
  }

  leave(room: Room, member: Member): void {
    room.members.delete(member)
    this.set(room, member, undefined)
    if (room.members.size) return
    this.#rooms.delete(JSON.stringify(room.path))
    this.#roomsChanged()
  }

  #onPageEvent(event: PageEvent): void {
    if (event === 'visibility') this.#activity.visibilityChanged()
    if (event === 'leave' || event === 'resume') this.#hasLeft = event === 'leave'
    this.#reconcile()
    if (event !== 'online' && event !== 'offline') return
    this.#live?.read.restart()
    this.#announcer.hurry()
  }

  #roomsChanged(): void {
    this.#live?.read.restart()
    this.#announcer.repeat()
    this.#reconcile()
  }

  #allRooms = (): Room[] => [...this.#rooms.values()]

  #reconcile(): void {
    const isPresent = this.#db.status.connection !== 'closed' && !this.#hasLeft && !this.#internals.isPaused()
    const isWatching = isPresent && this.#rooms.size > 0 && this.#activity.wantsConnection(false, false)
    if (isPresent) this.#arrive()
    if (isWatching !== this.#isWatching) this.#setWatching(isWatching)
    if (!isPresent) this.#depart()
  }

  #setWatching(isWatching: boolean): void {
    const { remote, settings } = this.#internals
    this.#isWatching = isWatching
    this.#live?.stop.abort()
    this.#live = undefined
    this.#announcer.hurry()
    if (!isWatching || !this.#present || ![true, 'sse'].includes(settings.live ?? true)) return
    const read = new LiveRead(remote, this.#requests, {
      present: this.#present.signal,
      rooms: this.#allRooms,
      announce: () => this.#announcer.repeated(),
    })
    this.#live = { read, stop: new AbortController() }
    void read.run(this.#live.stop.signal)
  }

  #arrive(): void {
    if (this.#present) return
    this.#present = new AbortController()
    this.#announcer.hurry()
    void this.#announcer.run(this.#present.signal)
  }

  #depart(): void {
    if (!this.#present) return
    this.#present.abort()
    this.#present = undefined
    this.#announcer.leave()
    for (const room of this.#allRooms()) room.replace([])
  }
}
