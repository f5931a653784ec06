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

/** What became of some writes. `errors` are the app's own, which no client may see. */
interface Results extends Pick<PushReply, 'applied' | 'refused'> {
  errors: StreamDBError[]
}

export function pushTask(push: Push, author: string, context: unknown, setup: Setup): Task<PushReply> {
  const { slot } = push
  const mostLength = 2 * setup.limits.pushBytes

  /** Gives nothing if the writes' rows are too long for one append. */
  async function run(
    append: NextAppend,
    writes: PushedWrite[],
    done: string[] = [],
  ): Promise<Results | undefined> {
    const results: Results = { applied: [], refused: [], errors: [] }
    const appliedBefore = new Set(done)
    const end = append.length + mostLength
    const pace = pacer(setup.host)
    for (const write of writes) {
      if (append.length > end) return undefined
      try {
        if ('undoes' in write && results.refused.some(([id]) => id === write.undoes)) {
          throw new WriteRefusedError('The write that this one reverses was refused.')
        }
        if (!appliedBefore.has(write.id)) append.run(write, context, author)
        results.applied.push(write.id)
      } catch (thrown) {
        const reason = isRefusal(thrown) ? messageOf(thrown).slice(0, LONGEST_REASON) : HIDDEN_REASON
        results.refused.push([write.id, reason])
        if (!isRefusal(thrown))
          results.errors.push(wrap('callback-failed', `${describe(write)} failed`, thrown))
      }
      await pace()
    }
    return results
  }

  /** Reasons are not on the stream, where others could read them. After a lost reply, a trial run finds them again. */
  async function findReasons(
    append: NextAppend,
    { slot: used, refused }: PushRecord,
  ): Promise<PushReply['refused']> {
    const ids = used.seq === slot.seq ? refused : []
    const rollBack = append.savepoint()
    const trial = await run(
      append,
      push.writes.filter(({ id }) => ids.includes(id)),
    )
    rollBack()
    const reasons = new Map(trial?.refused)
    return ids.map((id) => [id, reasons.get(id) ?? HIDDEN_REASON])
  }

  return {
    producer: `${author} ${slot.id}`,
    async stage(append) {
      const verdict = append.reading.ledger.judge(author, slot)
      if (verdict.kind !== 'new') {
        const refused = verdict.kind === 'duplicate' ? await findReasons(append, verdict.last) : []
        return (offset) => answerUsedSlot(push, verdict, refused, offset)
      }
      const rollBack = append.savepoint()
      // A client that split a push after a lost reply sends the rest of it under the next slot.
      const results = await run(append, push.writes, verdict.last?.applied)
      if (!results) {
        rollBack()
        return () => {
          throw new Rejection(
            413,
            `The push changes more than ${mostLength} bytes of rows (limits.pushBytes).`,
          )
        }
      }
      const { applied, refused, errors } = results
      append.record({ author, slot, applied, refused: refused.map(([id]) => id) })
      return (offset) => {
        errors.forEach(setup.report)
        return { duplicate: false, lastSeq: slot.seq, applied, refused, offset }
      }
    },
  }
}

const describe = (write: PushedWrite): string =>
  'name' in write ? `The mutator ${JSON.stringify(write.name.slice(0, 100))}` : 'The check of a write'

function answerUsedSlot(
  { slot, writes }: Push,
  verdict: Exclude<Verdict, { kind: 'new' }>,
  refused: PushReply['refused'],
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
