import { assert } from '../support/assert'
import type { Attempt } from '../support/attempt'
import type { ReadContext } from './read-context'
import { FOLLOWING, SILENT, WAITING } from './reader-state'
import type { ReaderState } from './reader-state'
import { pause } from './requests'

/** A live read that brings news this soon after a reconnect needs no check of the tail. */
const NEWS_MS = 500

/** Holds one live request, if the host's budget allows it. */
export async function follow(context: ReadContext, attempt: Attempt): Promise<ReaderState> {
  const { live, turns, tail } = context
  const { sink } = context.setup
  assert(live && turns, 'Only a live reader follows.')
  context.claimLiveRead()
  if (!turns.mayHoldOne) return WAITING
  if (tail.isDue()) void checkTailIfQuiet(context, attempt.signal)
  live.joinsBatches = !!sink.waitsForStore
  const end = await live.follow(
    attempt,
    { offset: sink.mark.offset, cursor: context.cursor },
    async (batch) => {
      if (!context.admit(batch)) return context.interrupt('request')
      await sink.accept(batch, 'live')
      if (batch.streamClosed || sink.mark.offset !== batch.offset) context.interrupt('request')
      else if (!attempt.signal.aborted) context.claimLiveRead()
    },
  )
  if (end !== 'answered') tail.reconnected()
  return end === 'silent' ? SILENT : FOLLOWING
}

export async function awaitTurn(context: ReadContext, attempt: Attempt): Promise<ReaderState> {
  const { turns } = context
  assert(turns, 'Only a live reader takes turns.')
  context.claimLiveRead()
  if (turns.mayHoldOne) return FOLLOWING
  await turns.awaitTurn(attempt.signal)
  return { name: 'catching-up', cause: 'turn' }
}

/** Runs beside the live request, so that it holds no row back. */
async function checkTailIfQuiet({ setup, tail, interrupt }: ReadContext, signal: AbortSignal): Promise<void> {
  await pause(setup.remote.host, signal, NEWS_MS)
  if (signal.aborted || !tail.isDue()) return
  if (await tail.isPastTail(setup.sink.mark.offset, signal)) interrupt('replacement')
}
