import { keepsAllHistory } from '../protocol/offsets'
import { needsSample } from '../protocol/sample'
import { ignore } from '../support/async'
import type { Attempt } from '../support/attempt'
import { SNAPSHOT_OFFSET } from './push-format'
import type { ReadContext } from './read-context'
import { BEHIND, FOLLOWING } from './reader-state'
import type { CatchUpCause, ReaderState } from './reader-state'
import { freshCursor, readSnapshot } from './requests'
import type { Finding } from './stream-check'

/** What a catch-up gets before the status stops saying `live`, where there is cause for doubt. */
const PATIENCE_MS: Partial<Record<CatchUpCause, number>> = { silence: 1000, turn: 5000 }
/** A stream that takes turns has no connection that could break, so it is checked this often. */
const CHECK_MS = 60_000

/** A cache may keep a rebuild behind the rows that it would replace, so its further reads are paced. */
const BEHIND_MS = 100

/** Begins a rebuild if one is due, and reads one page. */
export async function catchUp(
  context: ReadContext,
  attempt: Attempt,
  cause: CatchUpCause,
): Promise<ReaderState> {
  const { setup, pages, rebuilds, recovery, check } = context
  const { remote, sink, requests } = setup
  const reason = rebuilds.due(recovery.historyIsLost)
  if (reason) context.rebuild(reason)
  context.ticket = requests.latest
  recovery.isHurried = false
  if (rebuilds.current?.needsSnapshot) return { name: 'loading-snapshot' }
  const { mark } = sink
  const { offset, closed } = mark
  if (closed) {
    // A closed stream's rows are whole, so they are up to date also where the server cannot be asked.
    const finding = check.isDue() && (await check.findsOther(mark, undefined, context.signal).catch(ignore))
    if (finding) return startOver(context, finding)
    announcement(context, true)()
    return afterCatchUp(context, true)
  }

  const mustBeFresh = cause === 'turn' || requests.has('fresh')
  const query = { offset, cursor: mustBeFresh ? freshCursor(remote.host) : rebuilds.current?.cursor }
  const patienceMs = PATIENCE_MS[cause] && Math.min(PATIENCE_MS[cause], remote.timeouts.idleMs / 2)
  const { batch, wasSlow } = await pages.read(attempt, query, patienceMs)
  const news = batch.offset !== offset && batch.messages.length ? batch : undefined
  const isQuiet = batch.offset === offset && !batch.messages.length
  const needsCheck = news ? !check.isUnbroken : isQuiet && check.isDue(cause === 'turn' ? CHECK_MS : Infinity)
  const finding = needsCheck && (await check.findsOther(mark, news, context.signal))
  if (finding) return startOver(context, finding)
  if (isQuiet && wantsSample(context)) batch.sample = await check.sampleStart(mark, context.signal)
  if (!context.admit(batch)) return BEHIND
  if (!batch.upToDate && !batch.streamClosed) {
    await pages.accept(batch)
    return BEHIND
  }
  recovery.caughtUp()
  // Most turns bring nothing, and are not worth a commit.
  const isRoutine = cause === 'turn' && isQuiet && !batch.streamClosed && !wasSlow && !requests.has()
  if (!isRoutine) await pages.accept(batch, announcement(context, batch.streamClosed))
  return sink.mark.offset === batch.offset ? afterCatchUp(context, batch.streamClosed) : BEHIND
}

export async function loadSnapshot(context: ReadContext, attempt: Attempt): Promise<ReaderState> {
  const { remote, sink, options } = context.setup
  const cursor = context.rebuilds.current?.cursor
  context.rebuilds.skipHistory()
  const snapshot =
    typeof options.snapshot === 'function'
      ? await readSnapshot(remote, attempt, options.snapshot)
      : (await context.pages.read(attempt, { offset: SNAPSHOT_OFFSET, cursor })).batch
  // A handler reads to the end of the stream for its snapshot, which is then the catch-up's last page too.
  const { upToDate, streamClosed } = snapshot
  if (upToDate) context.recovery.caughtUp()
  await sink.accept(snapshot, 'snapshot', upToDate ? announcement(context, streamClosed) : undefined)
  context.rebuilds.snapshotLoaded()
  context.check.passed()
  return upToDate ? afterCatchUp(context, streamClosed) : BEHIND
}

/** Where a server drops history, the start changes. Only a new snapshot makes the rebuild that follows harmless. */
function wantsSample({ setup: { sink, options } }: ReadContext): boolean {
  const { sample, offset, skippedTo } = sink.mark
  return (
    !sample &&
    !!skippedTo &&
    !sink.form &&
    needsSample(offset) &&
    (!!options.snapshot || keepsAllHistory(offset))
  )
}

/** The URL leads to another stream. The rows stay on screen until that one has been read. */
async function startOver(context: ReadContext, finding: Finding): Promise<ReaderState> {
  const { sink } = context.setup
  if (finding === 'replaced') await sink.markGone()
  else sink.markRefused()
  context.rebuild(finding)
  return BEHIND
}

function afterCatchUp(context: ReadContext, closed: boolean): ReaderState {
  const { sink } = context.setup
  if (sink.isBehind) return { name: 'backing-off', ms: BEHIND_MS }
  if (sink.wantsRefetch && !sink.rebuilding) {
    context.rebuild('outdated')
    return BEHIND
  }
  return context.setup.options.live && !closed ? FOLLOWING : { name: 'idle' }
}

/** Returns the news of being caught up, to be told when the rows are committed, unless a fault comes first. */
function announcement(context: ReadContext, closed: boolean): () => void {
  const { setup, recovery, ticket, signal } = context
  const { sink, requests, display, options } = setup
  const rebuiltTicket = context.rebuilds.ticket
  const { faults } = recovery
  return () => {
    if (recovery.faults > faults || signal.aborted) return
    recovery.recovered(sink.mark.gone)
    if (!closed) context.claimLiveRead()
    display.advance(closed ? 'end' : options.live ? 'caught-up' : 'rest')
    requests.serve(ticket, rebuiltTicket)
    context.readIfAsked()
  }
}
