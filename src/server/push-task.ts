import { START } from '../protocol/events'
import { isBefore } from '../protocol/offsets'
import { messageOf, StreamDBError, wrap } from '../support/errors'
import { includesAll, union } from '../support/ranges'
import type { Ranges } from '../support/ranges'
import { pacer } from '../support/waits'
import type { PushedWrite, PushReply } from '../transport/push-format'
import type { Clearance } from './admission'
import type { Task } from './committer'
import { HIDDEN_REASON, receiptOf, withHistory } from './ledger'
import type { PushRecord, Verdict } from './ledger'
import { checkNewerCall, showName, Unknown, waitOrRefuse } from './newer-writes'
import type { Caller, NextCommit } from './next-commit'
import { requireNoCounts } from './plain-writes'
import type { Push } from './read-push'
import { isRefusal, Rejection } from './rejection'
import { leastOffset } from './scopes/digest'
import { NoAccess } from './scopes/user-rows'
import type { Setup } from './setup'

const LONGEST_REASON = 500

type NewPush = Extract<Verdict, { kind: 'new' }>

/** What became of a push's writes. `errors` are the app's own, which no client may see. */
interface Outcome {
  applied: PushedWrite[]
  refused: [write: PushedWrite, reason: string, isConflict: boolean][]
  errors: StreamDBError[]
  isAfterLoss: boolean
}

/** Judges a push by its slot, and runs those of its writes that have not been applied. */
export function pushTask(
  push: Push,
  caller: Required<Caller> & { isRevoked(): boolean },
  clearances: ReadonlyMap<PushedWrite, Clearance>,
  setup: Setup,
): Task<PushReply> {
  const { slot } = push
  const { author } = caller
  const mostLength = 2 * setup.limits.pushBytes
  const comparable = setup.rules ? leastOffset : (offset: string) => offset

  function add(commit: NextCommit, write: PushedWrite, { refused, isAfterLoss }: Outcome): void {
    const clearance = clearances.get(write)
    if (clearance?.kind === 'refuse') throw clearance.refusal
    const isGround = (id: string): boolean =>
      write.needs?.includes(id) || ('undoes' in write && write.undoes === id)
    if (refused.some(([{ id }, , isConflict]) => isGround(id) && (isConflict || 'events' in write))) {
      // A conflict, as on the device, so that a call which builds on this write goes the same way.
      throw new StreamDBError('conflict', 'The write that this one builds on, or reverses, was refused.')
    }
    if ('name' in write) {
      const context = clearance?.kind === 'run' ? clearance.context : caller.context
      const { id, n, needs: _, ...call } = write
      // Release 0.2 numbers no writes, and sends whatever arguments it is given.
      const check = n && checkNewerCall(call, setup)
      return commit.addCall(id, call, caller, context, check)
    }
    if (isAfterLoss && write.undoes && !commit.remembers(write.undoes, caller)) requireNoCounts(write)
    commit.addEvents(write, caller)
  }

  /** Gives what the write has thrown. It rejects only if the log fails. */
  async function tryToAdd(commit: NextCommit, write: PushedWrite, outcome: Outcome): Promise<Failure> {
    if ('events' in write && write.undoes) await commit.recall(write, caller)
    const failure = failureOf(() => add(commit, write, outcome))
    if (!(failure?.thrown instanceof NoAccess)) return failure
    // Only the log knows whose a row was whose parent went before the stream was loaded.
    await commit.recallPast()
    return failureOf(() => add(commit, write, outcome))
  }

  /** A `Rejection` turns the whole push away, and leaves its slot free. */
  async function run(commit: NextCommit, { last, isAfterLoss }: NewPush): Promise<Outcome | Rejection> {
    const outcome: Outcome = { applied: [], refused: [], errors: [], isAfterLoss }
    // A client with no numbers that split a push after a lost reply sends the rest of it under the next slot.
    const appliedIds = new Set(last?.applied)
    let numbers = last?.numbered?.applied ?? []
    const [count, end] = [commit.writes.length, commit.length + mostLength]
    const pace = pacer(setup.host)
    for (const write of push.writes) {
      if (commit.length > end) {
        return new Rejection(
          413,
          `The push changes more than ${mostLength} bytes of rows (limits.pushBytes).`,
        )
      }
      const isApplied = write.n ? includesAll(numbers, write.n) : appliedIds.has(write.id)
      // Calls 3 to 4 have landed, and this write is 3 to 9. The receipt tells the client to compose 5 to 9.
      if (!isApplied && write.n && overlap(numbers, write.n)) break
      const clearance = clearances.get(write)
      if (!isApplied && clearance && clearance.kind !== 'run') {
        // The writes so far land first, which only a receipt can tell a client. `before` may have refused for lack of them.
        if (write.n && commit.writes.length > count) break
        if (clearance.kind === 'wait') {
          if (write.n && (outcome.applied.length || outcome.refused.length)) break
          return clearance.rejection
        }
      }
      const failure = isApplied ? undefined : await tryToAdd(commit, write, outcome)
      if (!failure) {
        outcome.applied.push(write)
        if (write.n) numbers = union(numbers, write.n)
      } else {
        let { thrown } = failure
        if (thrown instanceof Unknown) {
          if (commit.writes.length > count) break
          thrown = waitOrRefuse(thrown, { user: caller.user, write, writes: push.writes }, setup)
        }
        if (thrown instanceof Rejection) return thrown
        const conflict = conflictIn(thrown)
        const reason = conflict ?? (isRefusal(thrown) ? messageOf(thrown) : undefined)
        outcome.refused.push([write, reason?.slice(0, LONGEST_REASON) ?? HIDDEN_REASON, !!conflict])
        if (reason === undefined)
          outcome.errors.push(wrap('callback-failed', `${describe(write)} failed`, thrown))
      }
      await pace()
    }
    return outcome
  }

  return {
    producer: `${author} ${slot.id}`,
    async stage(commit) {
      if (caller.isRevoked()) return failWith(new Rejection(503, 'The push must be authorised again.'))
      const { ledger, offset: at } = commit.state
      // An offset past the head is of another history, and says nothing of this one.
      const given = push.since && comparable(push.since)
      const since = given !== undefined && isBefore(at, given) ? START : given
      const verdict = ledger.judge(author, slot, since)
      if (verdict.kind !== 'new') return (offset) => answerUsedSlot(push, verdict, comparable(offset))
      const rollBack = commit.savepoint()
      const outcome = await run(commit, verdict)
      if (outcome instanceof Rejection) {
        rollBack()
        return failWith(outcome)
      }
      const record = { author, at, ...recordOf(push, outcome) }
      commit.record(record)
      return (offset) => {
        outcome.errors.forEach(setup.report)
        return replyOf(withHistory(verdict.last, record), comparable(offset))
      }
    },
  }
}

type Failure = { thrown: unknown } | undefined

function failureOf(work: () => void): Failure {
  try {
    work()
    return undefined
  } catch (thrown) {
    return { thrown }
  }
}

/** Why a write does not fit the rows, if that is what was thrown. A mutator's key may come from a hidden row. */
function conflictIn(thrown: unknown): string | undefined {
  if (!(thrown instanceof StreamDBError)) return undefined
  if (thrown.code === 'duplicate-key') return 'A row that this write inserts exists already.'
  return thrown.code === 'conflict' ? thrown.message : undefined
}

const failWith = (rejection: Rejection) => (): never => {
  throw rejection
}

const overlap = (a: Ranges, b: Ranges): boolean =>
  a.some(([first, last]) => b.some(([from, to]) => first <= to && from <= last))

const describe = (write: PushedWrite): string =>
  'name' in write ? `The mutator ${showName(write.name)}` : 'The check of a write'

function recordOf(
  { slot, writes }: Push,
  { applied, refused, isAfterLoss }: Outcome,
): Omit<PushRecord, 'author'> {
  const { epoch, seq } = slot
  const refusals = refused.flatMap(([{ n }, reason, conflict]) =>
    n ? { epoch, seq, numbers: n, reason, ...(conflict && { conflict }) } : [],
  )
  const numbers = union(applied.flatMap(({ n }) => n ?? []))
  return {
    slot,
    ...(isAfterLoss && { isAfterLoss }),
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
  verdict: Exclude<Verdict, NewPush>,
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
