import { covers, pointOf } from '../protocol/delta'
import type { Persistence } from '../storage/persistence'
import { fromPlain, toPlain } from '../support/errors'
import type { PlainError } from '../support/errors'
import { Election } from '../tabs/election'
import { Peers } from '../tabs/peers'
import type { Ask } from '../tabs/peers'
import type { ConnectionStatus } from '../transport/connection'
import type { SyncRequests } from '../transport/sync-requests'
import type { ConnectionTracker } from './connection-tracker'
import type { Context } from './context'

export type Role = 'lead' | 'follow' | 'rest'

/** What the group needs of the tab that belongs to it. */
interface Member {
  persistence: Persistence
  requests: SyncRequests
  connection: ConnectionTracker
  follows(): boolean
  /** The lock has been won or lost, so the tab may need another role. */
  reconcile(): void
  /** Cuts every backoff short. */
  hurry(): void
}

interface LeaderState {
  link: Omit<ConnectionStatus, 'error'> & { error?: PlainError }
  hidden: boolean
}

/** A leader that has not answered this many pings in a row is stuck. */
const PATIENCE = 4

/** This tab's place among the tabs of one store: who leads, and what leader and followers tell each other. */
export class TabGroup {
  readonly peers: Peers<LeaderState>
  /**
   * The first rows that this tab had were read by another request, and it has not caught up since. It then reads for
   * itself, to check the stream. Unset until there are rows. See outbox/other-stream.ts.
   */
  isChecking: boolean | undefined
  /** Its own requests keep being refused, as with an old token. It cannot check, so it follows like any other tab. */
  isRefused = false
  readonly #member: Member
  readonly #persistence: Persistence
  readonly #shares: boolean
  readonly #election: Election
  /** While this holds its lock, no other tab sends this one's writes. */
  readonly #check: Election
  readonly #context: Context
  /** What this tab last had to say as leader. An announcement that waits for the store is dropped once it is outdated. */
  #announced: ConnectionStatus | undefined
  /** The leader's last announcement, as text, so that a repeat changes nothing. */
  #heard = ''
  /** The followers that have had a turn at leading, with their own token, since this tab was last caught up. */
  readonly #yieldedTo = new Set<string>()

  constructor(context: Context, member: Member) {
    const { host, settings, local } = context
    const { replica } = local
    const { persistence, requests } = member
    this.#member = member
    this.#context = context
    this.#persistence = persistence
    // Without a live read there is no connection to share, and nothing to offer a tab that wants one.
    this.#shares = settings.live !== false
    this.#election = new Election(host.locks, () => member.reconcile())
    this.#check = new Election(host.locks, () => member.reconcile())
    this.peers = new Peers({
      host,
      name: persistence.name,
      storeId: () => persistence.sharedId,
      leads: () => this.#election.leading,
      onStored: () => void persistence.sync(),
      onPing: (from, visible, hurry) => {
        if (this.#shouldYield(from, visible)) this.#election.stepDown()
        else if (hurry && member.connection.error) member.hurry()
      },
      async serve({ kind }) {
        await requests.ask(kind)
        const point = pointOf(replica.mark)
        await persistence.flush()
        return point
      },
      onState: (state) => member.follows() && this.#hear(state),
      onServed: ({ ticket, kind }, point, error) => {
        if (error) return requests.refuse(ticket, fromPlain(error))
        void persistence.sync().then(() => {
          // If the store has not brought the leader's rows, the next ping asks again.
          const { mark } = replica
          const hasRows = point && covers(mark, point) && (kind !== 'resync' || mark.lineage >= point.lineage)
          if (hasRows) requests.serve(ticket, kind === 'resync' ? ticket : 0)
        })
      },
    })
  }

  /** A tab that the store cannot keep up to date reads the stream itself, beside any leader. */
  roleFor(active: boolean): Role {
    const store = active && this.#shares ? this.#persistence : undefined
    const lock = store?.lockName()
    const own = this.#context.remote.endpoint.requestHash
    const { request } = this.#context.local.replica.mark
    if (request) this.isChecking ??= request !== own
    const checks = this.isChecking && !this.isRefused
    this.#election.seek(lock)
    this.#check.seek(checks ? store?.lockName(own) : undefined)
    return !active ? 'rest' : !lock || checks || this.#election.leading ? 'lead' : 'follow'
  }

  /** "Up to date" is announced only once the rows are where followers can read them. */
  announce(link: ConnectionStatus): void {
    this.#announced = link
    // If this tab stepped down and never heard from another leader, that follower has not had its turn.
    if (link.upToDate || !this.#heard) this.#yieldedTo.clear()
    const post = (): void => {
      if (this.#announced !== link || !this.#election.leading) return
      this.peers.announce({
        link: { ...link, error: link.error && toPlain(link.error) },
        hidden: this.#context.host.page.hidden(),
      })
    }
    if (!link.upToDate) return post()
    void this.#persistence.flush().then(() => {
      const hasChecked = this.isChecking
      this.isChecking = false
      post()
      if (hasChecked) this.#member.reconcile()
    })
  }

  beginFollowing(): void {
    this.#heard = ''
    this.peers.unanswered = 0
    this.ping(true)
  }

  ping(hurry: boolean): void {
    const { requests } = this.#member
    const kind: Ask['kind'] = requests.has('resync')
      ? 'resync'
      : requests.has('sync', 'preload')
        ? 'sync'
        : 'check'
    this.peers.ping(
      !this.#context.host.page.hidden(),
      hurry,
      requests.has() ? { ticket: requests.latest, kind } : undefined,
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
    if (visible && this.#context.host.page.hidden()) return true
    // Another tab may have a newer token.
    const refused = this.#announced?.connection === 'unauthorized' && !this.#yieldedTo.has(follower)
    if (refused) this.#yieldedTo.add(follower)
    return refused
  }

  #hear({ link, hidden }: LeaderState): void {
    const heard = JSON.stringify([link, hidden])
    if (heard === this.#heard) return
    this.#heard = heard
    if (hidden && !this.#context.host.page.hidden()) this.ping(false)
    const show = (): void => {
      if (heard !== this.#heard || !this.#member.follows()) return
      this.#member.connection.set({ ...link, transport: 'tab', error: link.error && fromPlain(link.error) })
    }
    if (link.upToDate) void this.#persistence.sync().then(show)
    else show()
  }
}
