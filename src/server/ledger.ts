import { getOrAdd } from '../support/maps'
import type { Slot } from '../transport/append'

/** What became of one push. It is appended together with the push's events. */
export interface PushRecord {
  /** The digest of the user, so that no user's slots or ids can stand for another's. */
  author: string
  slot: Slot
  applied: string[]
  /** Without their reasons, since every reader of the stream sees this. */
  refused: string[]
}

export type Verdict =
  | { kind: 'new'; last: PushRecord | undefined }
  | { kind: 'duplicate'; last: PushRecord }
  | { kind: 'stale-epoch'; epoch: number }
  | { kind: 'gap'; expectedSeq: number }

interface Account {
  /** The last push of each producer, the least recent first. */
  pushes: Map<string, PushRecord>
  /** Above the epoch of every producer that has been forgotten. */
  epochFloor: number
}

export type SavedAccount = [author: string, epochFloor: number, pushes: PushRecord[]]

const PRODUCERS_PER_USER = 200

/**
 * Tells a new push from one that was applied before, by the producer rules of Durable Streams. A producer
 * sends one push at a time, under rising slots, so its last push is all that has to be kept.
 *
 * A user's least recent producers are forgotten. So that their old pushes cannot then pass as new, an
 * unknown producer must begin at an epoch above all of theirs. A replay never does. A live client is told
 * the epoch, and goes there after a catch-up that shows it which of its writes have landed.
 */
export class Ledger {
  readonly #accounts = new Map<string, Account>()

  constructor(saved: readonly SavedAccount[] = []) {
    for (const [author, epochFloor, pushes] of saved) {
      this.#accounts.set(author, { epochFloor, pushes: new Map(pushes.map((push) => [push.slot.id, push])) })
    }
  }

  judge(author: string, { id, epoch, seq }: Slot): Verdict {
    const account = this.#accounts.get(author)
    const last = account?.pushes.get(id)
    const lowestEpoch = last?.slot.epoch ?? account?.epochFloor ?? 0
    if (epoch < lowestEpoch) return { kind: 'stale-epoch', epoch: lowestEpoch }
    const expectedSeq = last?.slot.epoch === epoch ? last.slot.seq + 1 : 0
    if (last && seq < expectedSeq) return { kind: 'duplicate', last }
    return seq === expectedSeq ? { kind: 'new', last } : { kind: 'gap', expectedSeq }
  }

  add(push: PushRecord): void {
    const account = getOrAdd(this.#accounts, push.author, () => ({ pushes: new Map(), epochFloor: 0 }))
    const { pushes } = account
    pushes.delete(push.slot.id)
    pushes.set(push.slot.id, push)
    for (const { slot } of pushes.values()) {
      if (pushes.size <= PRODUCERS_PER_USER) break
      pushes.delete(slot.id)
      account.epochFloor = Math.max(account.epochFloor, slot.epoch + 1)
    }
  }

  /** The applied writes whose reply this user's devices may have missed. */
  lastApplied(author: string): string[] {
    return [...(this.#accounts.get(author)?.pushes.values() ?? [])].flatMap(({ applied }) => applied)
  }

  save(): SavedAccount[] {
    return [...this.#accounts].map(([author, { epochFloor, pushes }]) => [
      author,
      epochFloor,
      [...pushes.values()],
    ])
  }
}
