import type { Batch } from '../protocol/events'
import type { Attempt } from '../support/attempt'
import type { LiveContext, ReadContext } from './read-context'
import { FOLLOWING, SILENT, WAITING } from './reader-state'
import type { ReaderState } from './reader-state'
import { pause } from './requests'

/** After a reconnect, a live read that brings no news this soon has its stream checked without any. */
const NEWS_MS = 500

/** Holds one live request, if the host's budget allows it. */
export async function follow(context: LiveContext, attempt: Attempt): Promise<ReaderState> {
  const { live, turns, check } = context
  const { sink } = context.setup
  context.claimLiveRead()
  if (!turns.mayHoldOne) return WAITING
  if (check.isDue()) void checkIfQuiet(context, attempt.signal)
  live.joinsBatches = !!sink.waitsForStore
  const from = { offset: sink.mark.offset, cursor: context.cursor }
  const end = await live.follow(attempt, from, async (batch) => {
    const isDoubted = batch.messages.length && !check.isUnbroken
    if (isDoubted && (await isInDoubt(context, batch, attempt.signal))) return
    if (!context.admit(batch)) return context.interrupt('request')
    await sink.accept(batch, 'live')
    if (batch.streamClosed || sink.mark.offset !== batch.offset) context.interrupt('request')
    else if (!attempt.signal.aborted) context.claimLiveRead()
  })
  if (end === 'timed-out') check.isUnbroken = false
  else if (end !== 'answered') check.reconnected()
  return end === 'silent' ? SILENT : FOLLOWING
}

export async function awaitTurn(context: LiveContext, attempt: Attempt): Promise<ReaderState> {
  const { turns } = context
  context.claimLiveRead()
  if (turns.mayHoldOne) return FOLLOWING
  context.check.isUnbroken = false
  await turns.awaitTurn(attempt.signal)
  return { name: 'catching-up', cause: 'turn' }
}

/** Runs beside the live request, so that it holds no row back. */
async function checkIfQuiet(context: ReadContext, signal: AbortSignal): Promise<void> {
  await pause(context.setup.remote.host, signal, NEWS_MS)
  if (!signal.aborted && context.check.isDue()) await isInDoubt(context, undefined, signal)
}

/** Checks the stream. If it is another, or the check fails, that is left to a catch-up, which checks again. */
async function isInDoubt(
  { setup, check, interrupt }: ReadContext,
  news: Batch | undefined,
  signal: AbortSignal,
): Promise<boolean> {
  const isOurs = !(await check.findsOther(setup.sink.mark, news, signal).catch(() => true))
  if (isOurs || signal.aborted) return signal.aborted
  check.reconnected()
  interrupt('request')
  return true
}
