// The answers to a catch-up, a snapshot and a long-poll.
import { defer, onAbort } from '../support/async'
import type { Attempt } from '../support/attempt'
import type { Batch, Cursor, Delivery, Feed } from './feed'
import type { Setup } from './setup'

const encoder = new TextEncoder()

export const headersOf = ({ offset, upToDate, closed }: Pick<Batch, 'offset' | 'upToDate' | 'closed'>) => ({
  'content-type': 'application/json',
  'stream-next-offset': offset,
  ...(upToDate && { 'stream-up-to-date': 'true' }),
  ...(closed && { 'stream-closed': 'true' }),
})

function* piecesOf({ batch, receipts }: Delivery): Generator<string> {
  let held: string | undefined
  for (const chunk of batch.chunks) {
    if (held !== undefined) yield held
    held = (held === undefined ? '[' : ',') + chunk
  }
  yield `${held ?? '['}${held && receipts ? ',' : ''}${receipts}]`
}

/**
 * The text of a long page is made as the client takes it, so a reader that stalls holds one piece and a list of rows.
 * It loses those too after `waitMs`. The attempt ends with the body.
 */
export function pageBody(delivery: Delivery, attempt: Attempt, waitMs: number): BodyInit {
  let pieces: Iterator<string> | undefined = piecesOf(delivery)
  let [piece, following] = [pieces.next(), pieces.next()]
  if (following.done) {
    attempt.end()
    return piece.value as string
  }
  return new ReadableStream<Uint8Array>(
    {
      start(controller) {
        onAbort(attempt.allow(waitMs).signal, () => {
          if (pieces) controller.error(new Error('The read of the stream broke off.'))
          pieces = undefined
        })
      },
      pull(controller) {
        controller.enqueue(encoder.encode(piece.value as string))
        attempt.allow(waitMs)
        if (following.done || !pieces) {
          pieces = undefined
          controller.close()
          return attempt.end()
        }
        ;[piece, following] = [following, pieces.next()]
      },
      cancel() {
        pieces = undefined
        attempt.end()
      },
    },
    { highWaterMark: 0 },
  )
}

/** Waits for news. Gives nothing if the stream stands still for `liveMs`, or if the reader must ask again to learn what is wrong. */
export async function awaitNews(
  feed: Feed,
  cursor: Cursor,
  attempt: Attempt,
  { host, limits }: Setup,
): Promise<Delivery | undefined> {
  if (feed.hasNews(cursor) && !feed.passOver(cursor)) return feed.next(cursor)
  if (feed.isOutdated(cursor)) return undefined
  const { promise, resolve } = defer<Delivery | undefined>()
  function answer(): void {
    resolve(feed.isOutdated(cursor) || !feed.hasNews(cursor) ? undefined : feed.next(cursor))
    unfollow()
  }
  const unfollow = feed.follow(cursor, { moved: answer, failed: () => resolve(undefined) })
  const cancelTimer = host.after(limits.liveMs, answer)
  return attempt.wait(promise).finally(() => {
    unfollow()
    cancelTimer()
  })
}
