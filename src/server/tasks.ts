// The two kinds of work that change a stream: a client's push, and a job's call of a mutator.
import { messageOf, wrap, WriteRefusedError } from '../support/errors'
import type { StreamDBError } from '../support/errors'
import { pacer } from '../support/waits'
import type { PushedWrite, PushReply } from '../transport/push-format'
import type { Task } from './committer'
import type { PushRecord, Verdict } from './ledger'
import type { NextAppend } from './next-append'
import type { Push } from './read-push'
import { Rejection } from './rejection'
import type { Setup } from './setup'

const LONGEST_REASON = 500
const HIDDEN_REASON = 'The server could not apply the write.'

/** By name, because a bundler may give the mutators a copy of the class of their own. */
const isRefusal = (thrown: unknown): boolean => (thrown as Error | null)?.name === 'WriteRefusedError'

export function pushTask(push: Push, author: string, context: unknown, setup: Setup): Task<PushReply> {
  const { slot, writes } = push

  async function run(append: NextAppend, last: PushRecord | undefined) {
    const record: PushRecord = { author, slot, applied: [], refused: [] }
    const errors: StreamDBError[] = []
    // A client that split a push after a lost reply sends the rest of it under the next slot.
    const appliedBefore = new Set(last?.applied)
    const pace = pacer(setup.host)
    for (const write of writes) {
      try {
        if ('undoes' in write && record.refused.some(([id]) => id === write.undoes)) {
          throw new WriteRefusedError('The write that this one reverses was refused.')
        }
        if (!appliedBefore.has(write.id)) append.run(write, context, author)
        record.applied.push(write.id)
      } catch (thrown) {
        const reason = isRefusal(thrown) ? messageOf(thrown).slice(0, LONGEST_REASON) : HIDDEN_REASON
        record.refused.push([write.id, reason])
        if (!isRefusal(thrown)) errors.push(wrap('callback-failed', `${describe(write)} failed`, thrown))
      }
      await pace()
    }
    return { record, errors }
  }

  return {
    producer: `${author} ${slot.id}`,
    async stage(append) {
      const verdict = append.reading.ledger.judge(author, slot)
      if (verdict.kind !== 'new') return (offset) => answerUsedSlot(push, verdict, offset)
      const { record, errors } = await run(append, verdict.last)
      append.record(record)
      return (offset) => {
        errors.forEach(setup.report)
        return {
          duplicate: false,
          lastSeq: slot.seq,
          applied: record.applied,
          refused: record.refused,
          offset,
        }
      }
    },
  }
}

const describe = (write: PushedWrite): string =>
  'name' in write ? `The mutator ${JSON.stringify(write.name.slice(0, 100))}` : 'The check of a write'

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
  const refused = last.slot.seq === slot.seq ? last.refused : []
  const judged = new Set([...last.applied, ...refused.map(([id]) => id)])
  // A retry gets the answer that was lost. Another tab may have offered other writes under the same slot.
  const isRetry = last.slot.seq === slot.seq && writes.every(({ id }) => judged.has(id))
  return { duplicate: !isRetry, lastSeq: last.slot.seq, applied: last.applied, refused, offset }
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
