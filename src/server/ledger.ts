import { isBefore, laterOf } from '../protocol/offsets'
import { mergeReceipts } from '../protocol/receipts'
import type { Receipt } from '../protocol/receipts'
import { getOrAdd } from '../support/maps'
import { union } from '../support/ranges'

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
  /** This push or an earlier one of its writer came under a later slot than was due, so a restore has lost some. */
  isAfterLoss?: true
  /** The stream's offset before the push. */
  at?: string
}

export type Verdict =
  | { kind: 'new'; last: PushRecord | undefined; isAfterLoss: boolean }
  | { kind: 'duplicate'; last: PushRecord }
  | { kind: 'stale-epoch'; epoch: number }
  | { kind: 'gap'; expectedSeq: number }

/** What stands for all of a user's forgotten writers. */
export interface Forgotten {
  /** Above the epoch of every one of them. */
  epochFloor: number
  /** None of their pushes was judged at a later offset. */
  forgottenAt?: string
}

interface Account extends Forgotten {
  /** The last push of each writer, the least recent first. Its `numbered` covers the earlier pushes too. */
  pushes: Map<string, PushRecord & { position?: number }>
  /** Where the last of them is in the stream. */
  position: number
}

export type SavedAccount = [author: string, epochFloor: number, pushes: PushRecord[], forgottenAt?: string]

export const HIDDEN_REASON = 'The server could not apply the write.'

const WRITERS_PER_USER = 1000
/** What a writer costs in memory, roughly. */
const WRITER_BYTES = 600
/** Refusals from before a writer's last push. Its device has nearly always heard of those. */
const EARLIER_REFUSALS = 10

export function receiptOf({ slot: { id, epoch, seq }, numbered }: PushRecord): Receipt {
  return { writer: id, epoch, seq, applied: [], ...numbered }
}

/** A push, with the numbers that its writer's earlier pushes applied. */
export function withHistory(last: PushRecord | undefined, given: PushRecord): PushRecord {
  const push = last?.isAfterLoss ? { ...given, isAfterLoss: last.isAfterLoss } : given
  if (!last?.numbered) return push
  // Nearly every push comes this way, and it runs several times for each.
  if (push.numbered && !push.numbered.refused && !last.numbered.refused) {
    return { ...push, numbered: { applied: union(last.numbered.applied, push.numbered.applied) } }
  }
  const { applied, refused } = mergeReceipts(receiptOf(last), receiptOf(push))
  const kept = refused?.slice(-(EARLIER_REFUSALS + (push.numbered?.refused?.length ?? 0)))
  return { ...push, numbered: { applied, ...(kept && { refused: kept }) } }
}

/** A record with nothing that could quote a row. */
export function withoutReasons({ reasons: _, ...push }: PushRecord): PushRecord {
  const refused = push.numbered?.refused?.map((refusal) => ({ ...refusal, reason: HIDDEN_REASON }))
  return push.numbered && refused ? { ...push, numbered: { ...push.numbered, refused } } : push
}

/**
 * Tells a new push from one that was applied before, by the producer rules of Durable Streams. A writer
 * sends one push at a time, under rising slots, so its last push and its applied numbers are all that is kept.
 *
 * A user's least recent writers are forgotten, and their old pushes must not then pass as new. So a push is taken only
 * if its writes were first tried after the last forgotten push, or if its epoch is above that of every forgotten writer.
 * A replay does neither. A live client is told the epoch. This holds for a known writer too, since it may have been
 * forgotten and come back.
 */
export class Ledger {
  /** The writers that were forgotten and that a log may still hold, if the ledger was made to list them. */
  readonly dropped: { author: string; writer: string; position: number }[] = []
  /** Roughly, in memory. */
  bytes = 0
  readonly #accounts = new Map<string, Account>()
  readonly #listsDropped: boolean
  #pushers = new Set<string>()

  constructor(saved: readonly SavedAccount[] = [], listsDropped = false) {
    this.#listsDropped = listsDropped
    for (const [author, epochFloor, records, forgottenAt] of saved) {
      this.addForgotten(author, { epochFloor, forgottenAt: forgottenAt ?? undefined })
      for (const push of records) this.add(push, 0)
    }
  }

  /** `since` is an offset before which no write of the push was tried. */
  judge(author: string, { id, epoch, seq }: ProducerSlot, since?: string): Verdict {
    const account = this.#accounts.get(author)
    const last = account?.pushes.get(id)
    const isTraceable = since === undefined ? !!last : remembersAllSince(account, since)
    if (isTraceable && !last) return { kind: 'new', last, isAfterLoss: seq > 0 }
    const lowestEpoch = Math.max(last?.slot.epoch ?? 0, isTraceable ? 0 : (account?.epochFloor ?? 0))
    if (epoch < lowestEpoch) return { kind: 'stale-epoch', epoch: lowestEpoch }
    const expectedSeq = last?.slot.epoch === epoch ? last.slot.seq + 1 : 0
    if (last && seq < expectedSeq) return { kind: 'duplicate', last }
    // A writer is ahead of its record only after a restore. A new epoch would make it give up the writes that it has tried.
    const mayBeAhead = isTraceable && since !== undefined
    if (seq > expectedSeq && !mayBeAhead) return { kind: 'gap', expectedSeq }
    return { kind: 'new', last, isAfterLoss: seq > expectedSeq || !!last?.isAfterLoss }
  }

  /** `position` is where it stands in the stream. */
  add(push: PushRecord, position: number): void {
    const { author } = push
    const account = this.#accountOf(author)
    const { pushes } = account
    const last = pushes.get(push.slot.id)
    if (!pushes.delete(push.slot.id)) this.bytes += WRITER_BYTES
    pushes.set(push.slot.id, { ...withHistory(last, push), position })
    account.position = position
    this.#pushers.add(author)
    // Release 0.2 forgot writers without noting where.
    if (account.epochFloor) account.forgottenAt ??= push.at
    if (pushes.size <= WRITERS_PER_USER) return
    const [{ slot, at = push.at, position: oldPosition = 0 } = { ...push, position }] = pushes.values()
    pushes.delete(slot.id)
    this.bytes -= WRITER_BYTES
    this.addForgotten(author, { epochFloor: slot.epoch + 1, forgottenAt: at })
    if (this.#listsDropped) this.dropped.push({ author, writer: slot.id, position: oldPosition })
  }

  addForgotten(author: string, { epochFloor, forgottenAt }: Forgotten): void {
    const account = this.#accountOf(author)
    account.epochFloor = Math.max(account.epochFloor, epochFloor)
    if (forgottenAt) account.forgottenAt = laterOf(forgottenAt, account.forgottenAt ?? forgottenAt)
  }

  forgottenOf(author: string): Forgotten {
    const { epochFloor, forgottenAt } = this.#accountOf(author)
    return { epochFloor, forgottenAt }
  }

  /** The record before this one of the same writer. */
  lastOf({ author, slot }: PushRecord): PushRecord | undefined {
    return this.#accounts.get(author)?.pushes.get(slot.id)
  }

  /** The last push of each of this user's writers, if it is at position `from` or later. */
  pushesOf(author: string, from: number): PushRecord[] {
    const account = this.#accounts.get(author)
    if (!account || account.position < from) return []
    return [...account.pushes.values()].filter(({ position = 0 }) => position >= from)
  }

  /** The authors of the pushes since the last call. */
  takePushers(): ReadonlySet<string> {
    const pushers = this.#pushers
    this.#pushers = new Set()
    return pushers
  }

  save(): SavedAccount[] {
    return [...this.#accounts].map(([author, { epochFloor, pushes, forgottenAt }]) => [
      author,
      epochFloor,
      [...pushes.values()],
      forgottenAt,
    ])
  }

  #accountOf(author: string): Account {
    return getOrAdd(this.#accounts, author, (): Account => ({
      pushes: new Map(),
      epochFloor: 0,
      position: 0,
    }))
  }
}

function remembersAllSince(account: Account | undefined, since: string): boolean {
  if (!account?.epochFloor) return true
  return account.forgottenAt !== undefined && isBefore(account.forgottenAt, since)
}
