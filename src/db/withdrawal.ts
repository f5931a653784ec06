// What becomes of rows and writes when the handler will not take a database's user.
//
// A denial names nobody. It is the store's user who has lost access, or else a stranger who has signed in since. So the
// rows go, and the writes that were waiting fail only until that user is let in again.
import type { OutboxEntry } from '../outbox/entries'
import { emptyDelta, ORIGIN } from '../protocol/delta'
import type { Delta } from '../protocol/delta'
import type { Replica } from '../replica/replica'
import { StreamDBError } from '../support/errors'
import type { Clock } from '../support/host'
import type { Context } from './context'

const noAccess = (code: 'unauthorized' | 'refused'): StreamDBError =>
  new StreamDBError(code, 'You have no access to this stream.', { status: 403 })

/** The writes that this database made while it could only presume its user. They may be anyone's. */
export function doubtfulWrites({ identity, local: { outbox } }: Context): OutboxEntry[] {
  const isOwn = ({ calls }: OutboxEntry): boolean => calls.some(({ id }) => outbox.promises.awaits(id))
  return identity.isCertain ? [] : [...outbox.queued()].filter(isOwn)
}

/** Only what was written before the first denial can be the user's own, so the rest fails for good. */
export function failDeniedWrites(context: Context, isFirstDenial: boolean): void {
  const { outbox, replica } = context.local
  const { gone, offset } = replica.mark
  const wasWithdrawn = gone && offset === ORIGIN.offset
  const [refused, suspended] = [noAccess('refused'), noAccess('unauthorized')]
  for (const { calls } of doubtfulWrites(context)) outbox.fail(calls, refused)
  for (const { calls } of [...outbox.queued()])
    outbox.fail(calls, isFirstDenial && !wasWithdrawn ? suspended : refused)
}

/**
 * The delta that takes the rows away, if there are any. It is that of a stream which an empty one has replaced, so the store
 * and the other tabs take it over their own rows. And that stream is gone, so the first read that is let through loads everything again.
 */
export function withdrawnRows(replica: Replica, clock: Clock): Delta | undefined {
  const { offset, stream } = replica.mark
  if (offset === ORIGIN.offset) return undefined
  const lineage = replica.newLineage(clock)
  return emptyDelta({ ...ORIGIN, lineage, replacedAt: lineage, stream, complete: true, gone: true }, true)
}
