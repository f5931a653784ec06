// A store is named without its URL's query, which may hold a token. Where the query picks the stream, two streams then share
// a store, and the unsent writes of one must not go to the other. Neither sign is enough alone: a query changes with each
// token, and a stream that was made again or moved is still the one that its writes were meant for.
import { replaced } from '../protocol/delta'
import type { Mark } from '../protocol/delta'
import { StreamDBError } from '../support/errors'
import type { SendingTab } from './sending-tab'

/** Returns the mark with its handler's stream. If that is another, it fails the writes of another query or header. */
export function noteStream({ remote: { endpoint }, local }: SendingTab, mark: Mark): Mark {
  const before = local.replica.mark
  if (!mark.complete || mark.gone) return { ...mark, stream: before.stream }
  const { stream, requestHash } = endpoint
  if (before.stream && stream ? before.stream !== stream : replaced(mark, before)) {
    const error = new StreamDBError(
      'conflict',
      'This write was made for the stream that another query or header picks. Put that value in the name of the storage.',
    )
    for (const { calls, request = requestHash } of [...local.outbox.queued()])
      if (request !== requestHash) local.outbox.fail(calls, error)
  }
  return { ...mark, stream }
}
