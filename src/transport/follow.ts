import type { Batch } from '../protocol/events'
import type { Attempt } from '../support/async'
import type { StreamDBError } from '../support/errors'
import type { LiveMode } from './live-mode'
import { readBatch, readEvents } from './requests'
import type { ReadQuery, Wire } from './requests'

/** What the reader does after one live request. */
export type Next =
  | 'again'
  /** The request ended at once with nothing new, so pace the next. */
  | 'later'
  /** Only a plain request can tell whether anything is wrong. */
  | 'check'
  /** The same, after a silence in which rows may have been missed. */
  | 'doubt'

/** A live request that ends sooner than this, with nothing new, did not wait. */
const BRIEF_MS = 1000
const SSE_REFUSALS = [400, 404, 405, 406, 415, 501]

/** Makes one live request. Throws the faults that the app should hear of. */
export async function follow(
  wire: Wire,
  attempt: Attempt,
  mode: LiveMode,
  from: ReadQuery,
  deliver: (batch: Batch) => Promise<void>,
): Promise<Next> {
  const live = mode.next
  const began = wire.host.now()
  let carriedData = false
  let answered = false
  const take = (batch: Batch): Promise<void> => {
    answered = true
    carriedData ||= batch.messages.length > 0
    if (live === 'sse') mode.proven = true
    return deliver(batch)
  }
  const lasted = (): boolean => carriedData || wire.host.now() - began >= BRIEF_MS

  try {
    if (live === 'sse') await readEvents(wire, attempt, { ...from, live }, take, mode.proven)
    else await take(await readBatch(wire, attempt, { ...from, live }))
  } catch (thrown) {
    if (attempt.signal.aborted && (thrown as StreamDBError).code !== 'timeout') throw thrown
    const error = wire.endpoint.explain(thrown)
    if (live === 'sse') return judgeSseFault(error, mode, answered, lasted())
    if (error.code === 'timeout') return 'doubt'
    throw error
  }
  if (live === 'sse') {
    if (lasted() && mode.proven) mode.worked()
    else mode.strike()
  }
  return lasted() ? 'again' : 'later'
}

function judgeSseFault(error: StreamDBError, mode: LiveMode, answered: boolean, lasted: boolean): Next {
  const { code, status = 0 } = error
  if (code === 'too-large') return 'check'
  if (code === 'timeout') {
    const wasProven = mode.proven
    mode.proven = false
    if (wasProven) return 'doubt'
    mode.fallBack()
    return 'check'
  }
  if (answered && lasted && code === 'network') mode.worked()
  else mode.strike()
  if (answered || (status && !SSE_REFUSALS.includes(status))) throw error
  // A 404 or a network error may be meant for every request, which the check will show.
  if (status && status !== 404) mode.fallBack()
  return 'check'
}
