import type { Batch } from '../protocol/events'
import type { Attempt } from '../support/attempt'
import type { StreamDBError } from '../support/errors'
import type { LiveMode } from './live-mode'
import { readBatch, readEvents } from './requests'
import type { ReadQuery, Remote } from './requests'
import { badResponse } from './response'

/** What the reader does after one live request. */
export type Next =
  | 'again'
  /** The request ended at once with nothing new, so pace the next. */
  | 'later'
  /** Only a plain request can tell whether anything is wrong. */
  | 'check'

type Deliver = (batch: Batch) => Promise<void>

/** A live request that ends sooner than this, with nothing new, did not wait. */
const BRIEF_MS = 1000
/** The same for SSE, counted from its first event, which leaves the round trip out. */
const BRIEF_OPEN_MS = 200
const SSE_REFUSALS = [400, 404, 405, 406, 415, 501]

/** Makes one live request. Throws the faults that the app should hear of. */
export function follow(
  remote: Remote,
  attempt: Attempt,
  mode: LiveMode,
  from: ReadQuery,
  deliver: Deliver,
): Promise<Next> {
  const live = mode.choose()
  const query = { ...from, live }
  return live === 'sse'
    ? listen(remote, attempt, mode, query, deliver)
    : poll(remote, attempt, query, deliver)
}

async function poll(remote: Remote, attempt: Attempt, query: ReadQuery, deliver: Deliver): Promise<Next> {
  const briefUntil = remote.host.now() + BRIEF_MS
  try {
    const batch = await readBatch(remote, attempt, query)
    await deliver(batch)
    return batch.messages.length || remote.host.now() >= briefUntil ? 'again' : 'later'
  } catch (thrown) {
    if ((thrown as StreamDBError).code === 'timeout') return 'check'
    throw thrown
  }
}

async function listen(
  remote: Remote,
  attempt: Attempt,
  mode: LiveMode,
  query: ReadQuery,
  deliver: Deliver,
): Promise<Next> {
  const { host, endpoint } = remote
  const { trusted } = mode
  let briefUntil = host.now() + BRIEF_MS
  let opened = false
  let { offset } = query
  let unexplained = false
  const take: Deliver = (batch) => {
    // A data event may have been lost to damage. A catch-up reads that stretch again.
    if ((unexplained = !batch.messages.length && batch.offset !== offset)) throw badResponse('skips ahead')
    offset = batch.offset
    if (!opened) {
      opened = true
      briefUntil = host.now() + BRIEF_OPEN_MS
      mode.opened(!batch.messages.length)
    }
    if (batch.messages.length) briefUntil = 0
    return deliver(batch)
  }
  let error: StreamDBError | undefined
  try {
    await readEvents(remote, attempt, query, take, trusted)
  } catch (thrown) {
    error = endpoint.explain(thrown)
    if (attempt.signal.aborted && error.code !== 'timeout') throw error
  }

  const lasted = host.now() >= briefUntil
  const { code, status = 0 } = error ?? {}
  if (code === 'timeout') {
    if (opened) mode.worked()
    if (opened || trusted) mode.distrust()
    else mode.fallBack()
    return 'check'
  }
  // A 404 or a network error may be meant for every request, which the check will show.
  const refused = SSE_REFUSALS.includes(status)
  if (refused && status !== 404) mode.fallBack()
  else if (lasted && (error ? opened && code === 'network' : opened || trusted)) mode.worked()
  else mode.strike(opened && (!error || code === 'network'))
  if (!error) return lasted ? 'again' : 'later'
  if (unexplained || code === 'too-large' || refused || !(opened || status)) return 'check'
  throw error
}
