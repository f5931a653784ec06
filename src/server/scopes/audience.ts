import { getOrAdd } from '../../support/maps'

/** What a live reader waits for: a change in one of its scopes, to what its rule read, or a push of its own user. */
export type Interests = Record<'scope' | 'lookup' | 'author', Iterable<string>>

type Kind = keyof Interests

export interface Member {
  /** Called while the rows are being changed, so it only takes a note. */
  mark(kind: 'scope' | 'lookup', name: string, seq: number): void
  wake(): void
}

/** A stream's live readers by their interests, so that a commit costs nothing for those whom it does not concern. */
export class Audience {
  readonly #members: Record<Kind, Map<string, Set<Member>>> = {
    scope: new Map(),
    lookup: new Map(),
    author: new Map(),
  }
  #toWake = new Set<Member>()

  /** Returns the undo. */
  add(member: Member, interests: Interests): () => void {
    const keys = Object.entries(interests).flatMap(([kind, names]) =>
      Array.from(names, (name) => [kind as Kind, name] as const),
    )
    for (const [kind, name] of keys) getOrAdd(this.#members[kind], name, () => new Set()).add(member)
    return () => {
      for (const [kind, name] of keys) {
        const members = this.#members[kind].get(name)
        if (members?.delete(member) && !members.size) this.#members[kind].delete(name)
      }
    }
  }

  mark(kind: 'scope' | 'lookup', names: Iterable<string>, seq: number): void {
    for (const name of names) {
      for (const member of this.#members[kind].get(name) ?? []) {
        member.mark(kind, name, seq)
        this.#toWake.add(member)
      }
    }
  }

  /** Wakes those who have been marked, and the readers of these authors. Call it once the rows show a whole commit. */
  wake(authors: Iterable<string>): void {
    const members = this.#toWake
    this.#toWake = new Set()
    for (const author of authors)
      for (const member of this.#members.author.get(author) ?? []) members.add(member)
    for (const member of members) member.wake()
  }
}
