import { getOrAdd } from '../support/maps'
import type { News, RoomPath } from './format'

/** Another tab, with its state as it came. */
export interface WirePeer {
  id: string
  user: string
  state: unknown
}

/** One call of `createPresence`. */
export interface Member {
  show(changed: readonly WirePeer[], left: readonly string[]): void
  refused(reason: string): void
  close(): void
}

/** One room, as one tab knows it. However many members the tab has there, it is one peer, with the latest state set. */
export class Room {
  readonly path: RoomPath
  readonly members = new Set<Member>()
  readonly #peers = new Map<string, WirePeer>()
  /** The member that set its state last comes last. */
  readonly #states = new Map<Member, unknown>()

  constructor(path: RoomPath) {
    this.path = path
  }

  get state(): unknown {
    return [...this.#states.values()].at(-1)
  }

  add(member: Member): void {
    this.members.add(member)
    member.show([...this.#peers.values()], [])
  }

  setState(member: Member, state: unknown): void {
    this.#states.delete(member)
    if (state !== undefined) this.#states.set(member, state)
  }

  update(changed: readonly WirePeer[], left: readonly string[]): void {
    for (const peer of changed) this.#peers.set(peer.id, peer)
    for (const id of left) this.#peers.delete(id)
    for (const member of [...this.members]) member.show(changed, left)
  }

  replace(everyone: readonly WirePeer[]): void {
    const present = new Set(everyone.map(({ id }) => id))
    this.update(
      everyone,
      [...this.#peers.keys()].filter((id) => !present.has(id)),
    )
  }
}

/** `rooms` are those of the request that brought the news, in its order. */
export function applyNews(
  rooms: readonly Room[],
  { whole = [], peers = [], left = [], refused = [] }: News,
): void {
  const changes = new Map<number, { changed: WirePeer[]; left: string[] }>()
  const changesOf = (index: number) => getOrAdd(changes, index, () => ({ changed: [], left: [] }))
  for (const index of whole) changesOf(index)
  for (const [index, id, user, state] of peers) changesOf(index).changed.push({ id, user, state })
  for (const [index, id] of left) changesOf(index).left.push(id)
  const isWhole = new Set(whole)
  for (const [index, { changed, left }] of changes) {
    if (isWhole.has(index)) rooms[index]?.replace(changed)
    else rooms[index]?.update(changed, left)
  }
  for (const [index, reason] of refused) rooms[index]?.members.forEach((member) => member.refused(reason))
}
