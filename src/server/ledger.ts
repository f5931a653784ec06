import { isBefore, laterOf } from '../protocol/offsets'
import { mergeReceipts } from '../protocol/receipts'
import type { Receipt } from '../protocol/receipts'
import { getOrAdd } from '../support/maps'

/** A push's `Producer-*` headers. `id` names the writer. */
export interface ProducerSlot {
  id: string
  epoch: number
  seq: number
}

/** What became of one push. It is appended together with the push's events, and only its author may read it. */
export interface PushRecord {
  /** The digest of the user, so that no user's slots or ids can stand for another's. */
  author: string
  slot: ProducerSlot
  /** The ids of the writes. */
  applied: string[]
  refused: string[]
  /** One for each of `refused`. Release 0.2 recorded neither this nor the fields below. */
  reasons?: string[]
  /** The same outcome by the writes' numbers, if the client numbered them. */
  numbered?: Pick<Receipt, 'applied' | 'refused'>
  /** The stream's offset before the push. */
  at?: string
}

export type Verdict =
  | { kind: 'new'; last: PushRecord | undefined }
  | { kind: 'duplicate'; last: PushRecord }
  | { kind: 'stale-epoch'; epoch: number }
  | { kind: 'gap'; expectedSeq: number }

interface Account {
  /** The last push of each writer, the least recent first. Its `numbered` covers the earlier pushes too. */
  pushes: Map<string, PushRecord>
  /** Above the epoch of every writer that has been forgotten. */
  epochFloor: number
  /** No forgotten writer's push was judged at a later offset. */
  forgottenAt?: string
}

export type SavedAccount = [author: string, epochFloor: number, pushes: PushRecord[], forgottenAt?: string]

const WRITERS_PER_USER = 1000
/** Refusals from before a writer's last push. Its device has nearly always heard of those. */
const EARLIER_REFUSALS = 10

export function receiptOf({ slot: { id, epoch, seq }, numbered }: PushRecord): Receipt {
  return { writer: id, epoch, seq, applied: [], ...numbered }
}

/** `push`, with the numbers that its writer's earlier pushes applied. */
export function withHistory(last: PushRecord | undefined, push: PushRecord): PushRecord {
  if (!last?.numbered) return push
  const { applied, refused } = mergeReceipts(receiptOf(last), receiptOf(push))
  const kept = refused?.slice(-(EARLIER_REFUSALS + (push.numbered?.refused?.length ?? 0)))
  return { ...push, numbered: { applied, ...(kept && { refused: kept }) } }
}

/**
 * Tells a new push from one that was applied before, by the producer rules of Durable Streams. A writer
 * sends one push at a time, under rising slots, so its last push and its applied numbers are all that is kept.
 *
 * A user's least recent writers are forgotten, and their old pushes must not then pass as new. So an unknown
 * writer is taken only if its writes were first tried after the last forgotten push, or if it begins at an epoch
 * above that of every forgotten writer. A replay does neither. A live client is told the epoch.
 */
export class Ledger {
  readonly #accounts = new Map<string, Account>()

  constructor(saved: readonly SavedAccount[] = []) {
    for (const [author, epochFloor, records, forgottenAt] of saved) {
      const pushes = new Map(records.map((push) => [push.slot.id, push]))
      this.#accounts.set(author, { epochFloor, pushes, forgottenAt: forgottenAt ?? undefined })
    }
  }

  /** `since` is an offset before which no write of the push was tried. */
  judge(author: string, { id, epoch, seq }: ProducerSlot, since?: string): Verdict {
    const account = this.#accounts.get(author)
    const last = account?.pushes.get(id)
    if (!last && since !== undefined && remembersAllSince(account, since)) return { kind: 'new', last }
    const lowestEpoch = last?.slot.epoch ?? account?.epochFloor ?? 0
    if (epoch < lowestEpoch) return { kind: 'stale-epoch', epoch: lowestEpoch }
    const expectedSeq = last?.slot.epoch === epoch ? last.slot.seq + 1 : 0
    if (last && seq < expectedSeq) return { kind: 'duplicate', last }
    return seq === expectedSeq ? { kind: 'new', last } : { kind: 'gap', expectedSeq }
  }

  add(push: PushRecord): void {
    const account = getOrAdd(this.#accounts, push.author, (): Account => ({
      pushes: new Map(),
      epochFloor: 0,
    }))
    const { pushes } = account
    const last = pushes.get(push.slot.id)
    pushes.delete(push.slot.id)
    pushes.set(push.slot.id, withHistory(last, push))
    // Release 0.2 forgot writers without noting where.
    if (account.epochFloor) account.forgottenAt ??= push.at
    for (const { slot, at = push.at } of pushes.values()) {
      if (pushes.size <= WRITERS_PER_USER) break
      pushes.delete(slot.id)
      account.epochFloor = Math.max(account.epochFloor, slot.epoch + 1)
      account.forgottenAt = at && laterOf(at, account.forgottenAt ?? at)
    }
  }

  /** The last push of each of this user's writers. */
  pushesOf(author: string): PushRecord[] {
    return [...(this.#accounts.get(author)?.pushes.values() ?? [])]
  }

  save(): SavedAccount[] {
    return [...this.#accounts].map(([author, { epochFloor, pushes, forgottenAt }]) => [
      author,
      epochFloor,
      [...pushes.values()],
      forgottenAt,
    ])
  }
}

function remembersAllSince(account: Account | undefined, since: string): boolean {
  if (!account?.epochFloor) return true
  return account.forgottenAt !== undefined && isBefore(account.forgottenAt, since)
}
