import { emptyDelta, ORIGIN } from '../protocol/delta'
import type { Delta } from '../protocol/delta'
import { StreamDBError } from '../support/errors'
import type { Clock } from '../support/host'
import type { LocalState } from './local-state'

/**
 * For a user who has lost their access to the stream. Fails their unsent writes, and returns the delta that takes the
 * rows away, if there are any. It is that of a stream which an empty one has replaced, so the store and the other tabs
 * take it over their own rows. And that stream is gone, so the first read that is let through loads everything again.
 */
export function withdrawAccess({ outbox, replica }: LocalState, clock: Clock): Delta | undefined {
  const error = new StreamDBError('refused', 'You have no access to this stream.', { status: 403 })
  for (const { calls } of [...outbox.queued()]) outbox.fail(calls, error)
  if (replica.mark.offset === ORIGIN.offset) return undefined
  const lineage = replica.newLineage(clock)
  return emptyDelta({ ...ORIGIN, lineage, replacedAt: lineage, complete: true, gone: true }, true)
}
