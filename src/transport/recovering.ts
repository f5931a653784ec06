import { START } from '../protocol/events'
import type { StreamDBError } from '../support/errors'
import type { ConnectionEvent } from './connection'
import type { ReadContext } from './read-context'
import { BEHIND } from './reader-state'
import type { ReaderState } from './reader-state'
import { refusesOffset } from './recovery'
import { createStream, pause, readTail } from './requests'

/** An app that calls `sync()` on every error must not make a hot loop. */
const SHORTEST_WAIT_MS = 250

/** Finds what a fault means, acts on it, and tells the app. */
export async function recover(
  context: ReadContext,
  fault: StreamDBError,
  wasLive: boolean,
): Promise<ReaderState> {
  const { setup, recovery, rebuilds, signal } = context
  const { remote, sink, requests, options } = setup
  const reason = rebuilds.current?.reason
  recovery.faults++
  context.check.reconnected()
  if (!wasLive) options.live?.forgive()
  if (reason === 'outdated' && refusesOffset(fault)) {
    context.rewind()
    await sink.keepOutdated()
    return BEHIND
  }
  if (context.pages.isTorn) {
    context.rewind()
    if (reason) context.rebuild(reason)
  }
  const cause = fault.status === 404 ? await recoverMissing(context, fault) : fault
  if (!cause) return BEHIND

  const hasOffset = sink.mark.offset !== START
  const from = wasLive ? 'live' : reason || !hasOffset ? 'start' : 'offset'
  // The offset that a rebuild has reached, or a snapshot gave, can be a deleted stream's too.
  const isSuspect = !wasLive && hasOffset && recovery.suspectsOffset(cause)
  const streamAnswers = isSuspect && !!(await readTail(remote, 'GET', signal))
  if (signal.aborted) return BEHIND
  const { error, move, waitMs } = recovery.judge(cause, from, streamAnswers)
  if (move === 'rewind') {
    requests.refuseResyncs(error, rebuilds.ticket)
    context.rewind()
  } else if (move) {
    if (move !== 'expired') sink.markRefused()
    context.rebuild(move)
  }

  await tellApp(context, error, wasLive ? 0 : context.ticket)
  if (!recovery.isHurried) return { name: 'backing-off', ms: waitMs }
  await pause(remote.host, signal, Math.min(waitMs, SHORTEST_WAIT_MS))
  return BEHIND
}

/** Returns what is still wrong, which is nothing if the stream has just been created. */
async function recoverMissing(
  context: ReadContext,
  fault: StreamDBError,
): Promise<StreamDBError | undefined> {
  const { remote, sink, options } = context.setup
  const isFirst = context.recovery.missing()
  context.rewind()
  await sink.markGone()
  const failure = options.create ? await createStream(remote, context.signal) : fault
  return failure ?? (isFirst ? undefined : fault)
}

function eventFor({ code }: StreamDBError): ConnectionEvent {
  if (code === 'network' || code === 'timeout') return 'unreachable'
  return code === 'unauthorized' ? 'refused' : 'fault'
}

/** A refusal rejects the app's requests up to `ticket`. */
async function tellApp({ setup, signal }: ReadContext, error: StreamDBError, ticket: number): Promise<void> {
  const { requests, display, app } = setup
  const { code, status } = error
  display.advance(eventFor(error), error)
  // The store reports its own faults, and a 410 that a retry or a rebuild may cure is in the status only.
  const isQuiet = code.startsWith('storage-') || (status === 410 && code !== 'history-lost')
  if (!isQuiet) app.report(error)
  if (code === 'unauthorized' || code === 'not-found') requests.refuse(ticket, error)
  if (code === 'unauthorized') await app.reauthorize(error, signal)
}
