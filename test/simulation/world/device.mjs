import { StoreChecker } from '../oracle/store.mjs'
import { Disk } from './disk.mjs'
import { Locks } from './locks.mjs'

/** One browser profile: its tabs, and the store, locks, channels and clock that they share. */
export class Device {
  /** The open tab in each place, if any. */
  tabs = []
  opened = 0
  offline = false
  /** When it last got a snapshot or a 410, and the most appends that a snapshot has covered. */
  skippedAt = -1
  skippedTo = -1
  /** When a tab last sent writes while its store could not record that, or seemed to have. */
  sentUnrecordedAt = -1
  /** When a write of its last met a 403. */
  forbiddenAt = -1
  /** When its store was last cleared, and when it last lost that or a tab whose storage was failing. */
  clearedAt = -1
  forgotAt = -1
  userClearedAt = -1
  /** When a transaction or an opening of its store last failed or was late. */
  storeFailedAt = -1
  /** The calls of `destroy()` that are under way, and whether there ever was one. */
  logouts = 0
  hasLoggedOut = false
  /** No handler has named its user since a logout. */
  isSignedOut = false
  /** Its `localStorage`. */
  notes = new Map()
  /** A stored record has been damaged. */
  wasDamaged = false
  /** Its store has been cleared, full, or rolled back by a power cut. */
  lostRecords = false
  /** How far its wall clock is from simulated time, and how far it has been set back in all. */
  clockSkew = 0
  clockSetBack = 0
  /** Faults that wait for an operation to strike. */
  armed = { network: [], storage: [], open: [], channel: [] }
  /** The replies that a CDN on its path has kept. */
  cache = new Map()
  /** Until this time, that share of its requests meets some fault. */
  storm = { until: 0, share: 0 }
  channels = new Set()
  #world

  constructor(world, name) {
    this.#world = world
    this.name = name
    this.disk = new Disk(world, this)
    this.locks = new Locks(world)
    this.storeChecker = new StoreChecker(world, this)
  }

  get liveTabs() {
    return this.tabs.filter(Boolean)
  }

  /** Uses up one strike of the oldest armed fault that suits. Only now does it count as injected. */
  takeFault(area, tab, suits) {
    const waiting = this.armed[area]
    const index = suits ? waiting.findIndex(suits) : 0
    const armed = waiting[index]
    if (!armed) return undefined
    if (--armed.times === 0) waiting.splice(index, 1)
    this.#world.inject(armed.fault, tab)
    if (area === 'storage' || area === 'open') this.noteStoreFault(armed.ms)
    return armed
  }

  noteStoreFault(lastsMs = 0) {
    this.storeFailedAt = Math.max(this.storeFailedAt, this.#world.scheduler.now + lastsMs)
  }

  localStorageFor(tab) {
    const { notes } = this
    return {
      length: notes.size,
      key: (index) => [...notes.keys()][index] ?? null,
      getItem: (key) => notes.get(key) ?? null,
      setItem: (key, text) => tab.act('leaves a note') && notes.set(key, text),
      removeItem: (key) => tab.act() && notes.delete(key),
    }
  }

  /** A BroadcastChannel. Only a logout's is never lost: the others are, to show that nothing rests on them. */
  openChannel(tab, name, receive) {
    const channel = { tab, name, receive, inbox: [] }
    if (tab.act()) this.channels.add(channel)
    const post = (message) => {
      if (!tab.act()) return
      for (const other of this.channels) {
        if (other === channel || other.name !== name) continue
        if (!name.endsWith(':destroy') && this.takeFault('channel', other.tab)) continue
        other.inbox.push(JSON.stringify(message))
        const deliver = () => this.channels.has(other) && other.receive(JSON.parse(other.inbox.shift()))
        this.#world.scheduler.after(other.tab.random.between(0, 5), deliver, other.tab)
      }
    }
    return { post, close: () => void this.channels.delete(channel) }
  }

  drop(tab) {
    for (const channel of this.channels) if (channel.tab === tab) this.channels.delete(channel)
    this.locks.drop(tab)
    this.disk.drop(tab)
    if (this.tabs[tab.place] === tab) this.tabs[tab.place] = undefined
  }
}
