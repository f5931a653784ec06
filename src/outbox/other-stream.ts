// A store is named without its URL's query, which may hold a token. Where the query picks the stream, two streams then share
// a store, and the unsent writes of one must not go to the other. Neither sign is enough alone: a query changes with each
// token, and a stream that was made again or moved is still the one that its writes were meant for.
import { replaced } from '../protocol/delta'
import type { Mark, Source } from '../protocol/delta'
import { StreamDBError } from '../support/errors'
import { fnv1a } from '../support/fnv1a'
import type { Endpoint } from '../transport/endpoint'
import type { SendingTab } from './sending-tab'

/** A function gives a new value for each request, so it holds a token and picks no stream. */
function sourceOf({ url, handleOptions, stream }: Endpoint): Source {
  const { params, headers } = handleOptions
  return { request: fnv1a(JSON.stringify([url, params, headers])), stream }
}

/** Returns the mark with its source. If that is another stream, it fails the writes from before this start. */
export function noteSource({ remote, local }: SendingTab, mark: Mark): Mark {
  const before = local.replica.mark
  if (!mark.complete || mark.gone) return { ...mark, source: before.source }
  const [old, source] = [before.source, sourceOf(remote.endpoint)]
  const isOther = old?.stream && source.stream ? old.stream !== source.stream : replaced(mark, before)
  if (old && old.request !== source.request && isOther) {
    const error = new StreamDBError(
      'conflict',
      'This write was made for the stream that another query or header picks. Put that value in the name of the storage.',
    )
    for (const { calls, openedAt = 0 } of [...local.outbox.queued()])
      if (openedAt < local.view.evaluator.openedAt) local.outbox.fail(calls, error)
  }
  return { ...mark, source }
}
