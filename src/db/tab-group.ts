import { reaches } from '../protocol/delta'
import type { Replica } from '../replica/replica'
import type { Persistence } from '../storage/persistence'
import { fromPlain, toPlain } from '../support/errors'
import type { PlainError } from '../support/errors'
import type { Host } from '../support/host'
import { Election } from '../tabs/election'
import { Peers } from '../tabs/peers'
import type { Ask } from '../tabs/peers'
import type { ConnectionStatus } from '../transport/connection'
import type { SyncRequests } from '../transport/sync-requests'

export type Role = 'lead' | 'follow' | 'rest'

interface LeaderState {
  link: Omit<ConnectionStatus, 'error'> & { error?: PlainError }
  hidden: boolean
}

interface TabGroupParts {
  host: Host
  name: string
  persistence: Persistence
  replica: Replica
  syncRequests: SyncRequests
  shares: boolean
  role(): Role | undefined
  onElection(): void
  /** The leader's connection, once this tab has the rows that go with it. */
  onLink(link: ConnectionStatus): void
  /** A follower came online or into view. */
  onHurry(): void
}

/** A leader that has not answered this many pings in a row is stuck. */
const PATIENCE = 4

/** This tab's place among the tabs of one store: who leads, and what leader and followers tell each other. */
export class TabGroup {
  readonly peers: Peers<LeaderState>
  readonly #parts: TabGroupParts
  readonly #election: Election
  #announced: ConnectionStatus | undefined
  #heard = ''
  /** The followers that have had their turn since this tab was last caught up. */
  readonly #yieldedTo = new Set<string>()

  constructor(parts: TabGroupParts) {
    const { host, name, persistence, replica, syncRequests, role, onElection, onHurry } = parts
    this.#parts = parts
    this.#election = new Election(host.locks, onElection)
    this.peers = new Peers({
      host,
      name,
      storeId: () => persistence.sharedId,
      leads: () => this.#election.leading,
      onStored: () => void persistence.sync(),
      onPing: (from, visible, hurry) => {
        if (this.#shouldYield(from, visible)) this.#election.stepDown()
        else if (hurry) onHurry()
      },
      async serve({ kind }) {
        await syncRequests.ask(kind)
        const { lineage, position } = replica.mark
        await persistence.flush()
        return { lineage, position }
      },
      onState: (state) => role() === 'follow' && this.#hear(state),
      onServed: ({ ticket, kind }, place, error) => {
        if (error) return syncRequests.refuse(ticket, fromPlain(error))
        void persistence.sync().then(() => {
          // If the store has not brought the leader's rows, the next ping asks again.
          if (reaches(replica.mark, place)) syncRequests.serve(ticket, kind === 'resync' ? ticket : 0)
        })
      },
    })
  }

  /** A tab that the store cannot keep up to date reads the stream itself, beside any leader. */
  roleFor(active: boolean): Role {
    const { name, persistence, shares } = this.#parts
    const store = active && shares ? persistence.sharedId : undefined
    this.#election.seek(store && `${name}:${store}`)
    return !active ? 'rest' : !store || this.#election.leading ? 'lead' : 'follow'
  }

  /** "Up to date" is announced only once the rows are where followers can read them. */
  announce(link: ConnectionStatus): void {
    const { host, persistence } = this.#parts
    this.#announced = link
    // A turn that no tab took does not count.
    if (link.upToDate || !this.#heard) this.#yieldedTo.clear()
    const post = (): void => {
      if (this.#announced !== link || !this.#election.leading) return
      this.peers.announce({
        link: { ...link, error: link.error && toPlain(link.error) },
        hidden: host.page.hidden(),
      })
    }
    if (link.upToDate) void persistence.flush().then(post)
    else post()
  }

  beginFollowing(): void {
    this.#heard = ''
    this.peers.unanswered = 0
    this.ping(true)
  }

  ping(hurry: boolean): void {
    const { host, syncRequests } = this.#parts
    const kind: Ask['kind'] = syncRequests.has('resync')
      ? 'resync'
      : syncRequests.has('sync', 'preload')
        ? 'sync'
        : 'check'
    this.peers.ping(
      !host.page.hidden(),
      hurry,
      syncRequests.has() ? { ticket: syncRequests.latest, kind } : undefined,
    )
  }

  /** Counts pings and not time, so that a machine that slept does not depose its leader. */
  beat(): void {
    if (++this.peers.unanswered <= PATIENCE) return this.ping(false)
    this.peers.unanswered = 0
    this.#election.steal()
  }

  #shouldYield(follower: string, visible: boolean): boolean {
    // A hidden page's timers are slowed, and it may be frozen next.
    if (visible && this.#parts.host.page.hidden()) return true
    // Another tab may have a newer token.
    const refused = this.#announced?.connection === 'unauthorized' && !this.#yieldedTo.has(follower)
    if (refused) this.#yieldedTo.add(follower)
    return refused
  }

  #hear({ link, hidden }: LeaderState): void {
    const { host, persistence, role, onLink } = this.#parts
    const heard = JSON.stringify([link, hidden])
    if (heard === this.#heard) return
    this.#heard = heard
    if (hidden && !host.page.hidden()) this.ping(false)
    const show = (): void => {
      if (heard !== this.#heard || role() !== 'follow') return
      onLink({ ...link, transport: 'tab', error: link.error && fromPlain(link.error) })
    }
    if (link.upToDate) void persistence.sync().then(show)
    else show()
  }
}
