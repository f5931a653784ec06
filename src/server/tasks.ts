// The two kinds of work that change a stream: a client's push, and a job's call of a mutator.
import { messageOf, wrap, WriteRefusedError } from '../support/errors'
import type { StreamDBError } from '../support/errors'
import { includesAll, union } from '../support/ranges'
import type { Ranges } from '../support/ranges'
import { pacer } from '../support/waits'
import type { PushedWrite, PushReply } from '../transport/push-format'
import type { Task } from './committer'
import { receiptOf, withHistory } from './ledger'
import type { PushRecord, Verdict } from './ledger'
import type { NextAppend } from './next-append'
import type { Push } from './read-push'
import { Rejection } from './rejection'
import type { Setup } from './setup'

const LONGEST_REASON = 500
const HIDDEN_REASON = 'The server could not apply the write.'

/** By name, because a bundler may give the mutators a copy of the class of their own. */
const isRefusal = (thrown: unknown): boolean => (thrown as Error | null)?.name === 'WriteRefusedError'

/** What became of a push's writes. `errors` are the app's own, which no client may see. */
interface Outcome {
  applied: PushedWrite[]
  refused: [write: PushedWrite, reason: string][]
  errors: StreamDBError[]
}

export function pushTask(push: Push, author: string, context: unknown, setup: Setup): Task<PushReply> {
  const { slot } = push
  const mostLength = 2 * setup.limits.pushBytes

  /** Gives nothing if the writes' rows are too long for one append. */
  async function run(append: NextAppend, last: PushRecord | undefined): Promise<Outcome | undefined> {
    const outcome: Outcome = { applied: [], refused: [], errors: [] }
    // A client with no numbers that split a push after a lost reply sends the rest of it under the next slot.
    const appliedIds = new Set(last?.applied)
    let numbers = last?.numbered?.applied ?? []
    const end = append.length + mostLength
    const pace = pacer(setup.host)
    for (const write of push.writes) {
      if (append.length > end) return undefined
      const isApplied = write.n ? includesAll(numbers, write.n) : appliedIds.has(write.id)
      // Calls 3 to 4 have landed, and this write is 3 to 9. The receipt tells the client to compose 5 to 9.
      if (!isApplied && write.n && overlap(numbers, write.n)) break
      try {
        if (!isApplied) {
          if ('undoes' in write && outcome.refused.some(([{ id }]) => id === write.undoes)) {
            throw new WriteRefusedError('The write that this one reverses was refused.')
          }
          append.run(write, context, author)
        }
        outcome.applied.push(write)
        if (write.n) numbers = union(numbers, write.n)
      } catch (thrown) {
        const reason = isRefusal(thrown) ? messageOf(thrown).slice(0, LONGEST_REASON) : HIDDEN_REASON
        outcome.refused.push([write, reason])
        if (!isRefusal(thrown))
          outcome.errors.push(wrap('callback-failed', `${describe(write)} failed`, thrown))
      }
      await pace()
    }
    return outcome
  }

  return {
    producer: `${author} ${slot.id}`,
    async stage(append) {
      const { ledger, offset: at } = append.reading
      const verdict = ledger.judge(author, slot, push.since)
      if (verdict.kind !== 'new') return (offset) => answerUsedSlot(push, verdict, offset)
      const rollBack = append.savepoint()
      const outcome = await run(append, verdict.last)
      if (!outcome) {
        rollBack()
        return () => {
          throw new Rejection(
            413,
            `The push changes more than ${mostLength} bytes of rows (limits.pushBytes).`,
          )
        }
      }
      const record = { author, at, ...recordOf(push, outcome) }
      append.record(record)
      return (offset) => {
        outcome.errors.forEach(setup.report)
        return replyOf(withHistory(verdict.last, record), offset)
      }
    },
  }
}

const overlap = (a: Ranges, b: Ranges): boolean =>
  a.some(([first, last]) => b.some(([from, to]) => first <= to && from <= last))

const describe = (write: PushedWrite): string =>
  'name' in write ? `The mutator ${JSON.stringify(write.name.slice(0, 100))}` : 'The check of a write'

function recordOf({ slot, writes }: Push, { applied, refused }: Outcome): Omit<PushRecord, 'author'> {
  const { epoch, seq } = slot
  const refusals = refused.flatMap(([{ n }, reason]) => (n ? { epoch, seq, numbers: n, reason } : []))
  const numbers = union(applied.flatMap(({ n }) => n ?? []))
  return {
    slot,
    applied: applied.map(({ id }) => id),
    refused: refused.map(([{ id }]) => id),
    ...(refused.length && { reasons: refused.map(([, reason]) => reason) }),
    ...(writes.some(({ n }) => n) && {
      numbered: { applied: numbers, ...(refusals.length && { refused: refusals }) },
    }),
  }
}

function replyOf(record: PushRecord, offset: string): PushReply {
  const { slot, applied, refused, reasons } = record
  return {
    duplicate: false,
    lastSeq: slot.seq,
    applied,
    refused: refused.map((id, index) => [id, reasons?.[index] ?? HIDDEN_REASON]),
    offset,
    receipt: receiptOf(record),
  }
}

function answerUsedSlot(
  { slot, writes }: Push,
  verdict: Exclude<Verdict, { kind: 'new' }>,
  offset: string,
): PushReply {
  if (verdict.kind === 'stale-epoch') {
    throw new Rejection(403, 'The producer’s epoch is stale.', { 'producer-epoch': String(verdict.epoch) })
  }
  if (verdict.kind === 'gap') {
    const headers = { 'producer-expected-seq': String(verdict.expectedSeq) }
    throw new Rejection(409, 'The producer’s sequence has a gap.', headers)
  }
  const { last } = verdict
  const reply = replyOf(last, offset)
  if (last.slot.seq !== slot.seq) return { ...reply, duplicate: true, refused: [] }
  const { applied, refused = [] } = reply.receipt
  const judgedNumbers = union(applied, ...refused.map(({ numbers }) => numbers))
  const judgedIds = new Set([...last.applied, ...last.refused])
  // A retry gets the answer that was lost. Another tab may have offered other writes under the same slot.
  const isRetry = writes.every(({ id, n = [] }) => judgedIds.has(id) && includesAll(judgedNumbers, n))
  return { ...reply, duplicate: !isRetry }
}

/** A job has no slot. After an append with no answer, its echo tells whether it has landed. */
export function jobTask(write: PushedWrite, context: unknown, hasLanded: () => boolean): Task<string> {
  return {
    async stage(append) {
      try {
        if (!hasLanded()) append.run(write, context)
        return (offset) => offset
      } catch (thrown) {
        return () => {
          throw thrown
        }
      }
    },
  }
}
