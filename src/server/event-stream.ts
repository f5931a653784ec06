import { onAbort } from '../support/async'
import type { Attempt } from '../support/attempt'
import type { Batch, Cursor, Delivery, Feed } from './feed'
import type { Setup } from './setup'

/** What a response that is due to end gets, to finish its batch. */
const GRACE_MS = 5000
const CURSOR_MS = 20_000

const encoder = new TextEncoder()
const COMMENT = encoder.encode(':\n\n')
const sharedFrames = new WeakMap<Batch, Uint8Array[]>()

/** The protocol's `Stream-Cursor`. It is above the one that the reader sent, so that no cache serves it an old answer. */
export function nextCursor(now: number, given?: string | null): string {
  const previous = Number(given)
  return String(Math.max(Math.floor(now / CURSOR_MS), Number.isSafeInteger(previous) ? previous + 1 : 0))
}

const dataEvent = (chunk: string): string => `event: data\ndata:[${chunk}]\n\n`

/** The control event shares the last data event's frame, so that a small batch is one write to the socket. */
function* framesOf(
  { chunks, offset, upToDate, closed }: Batch,
  receipts: string,
  now: number,
): Generator<Uint8Array> {
  let held = ''
  for (const chunk of chunks) {
    if (held) yield encoder.encode(held)
    held = dataEvent(chunk)
  }
  const place = closed
    ? { streamClosed: true }
    : { streamCursor: nextCursor(now), ...(upToDate && { upToDate }) }
  const control = JSON.stringify({ streamNextOffset: offset, ...place })
  yield encoder.encode(`${held}${receipts && dataEvent(receipts)}event: control\ndata:${control}\n\n`)
}

function encode({ batch, receipts }: Delivery, now: number): Iterator<Uint8Array> {
  if (!batch.isShared || receipts) return framesOf(batch, receipts, now)
  let frames = sharedFrames.get(batch)
  if (!frames) sharedFrames.set(batch, (frames = [...framesOf(batch, '', now)]))
  return frames.values()
}

/**
 * The body of an SSE read. It ends after `limits.liveMs`, so that the client comes back through `authorize` with its
 * current credentials. That is between two batches where it can be, because some clients take a batch's data before
 * its offset has come. The attempt ends with the body.
 */
export function eventStream(
  feed: Feed,
  cursor: Cursor,
  attempt: Attempt,
  { host, limits }: Setup,
): ReadableStream {
  let controller: ReadableStreamDefaultController<Uint8Array>
  /** The batch that is being sent, with its next frame. */
  let sending: { frames: Iterator<Uint8Array>; frame: Uint8Array } | undefined
  let isOpen = true
  /** The host has asked for more, and has been given nothing yet. */
  let isWanted = false
  /** No batch begins after the one that is being sent. */
  let isLast = false

  function begin(): void {
    const delivery = feed.next(cursor)
    const frames = encode(delivery, host.now())
    sending = { frames, frame: frames.next().value as Uint8Array }
    isLast ||= delivery.batch.closed || !delivery.batch.upToDate
  }

  function send(): void {
    if (!isOpen) return
    isLast ||= feed.isOutdated(cursor)
    if (isWanted && !sending && !isLast && feed.hasNews(cursor)) begin()
    if (isWanted && sending) {
      const { frames, frame } = sending
      const next = frames.next()
      sending = next.done ? undefined : { frames, frame: next.value }
      // The host may ask for more before `enqueue` returns.
      isWanted = false
      controller.enqueue(frame)
    }
    if (isLast && !sending) attempt.end()
  }

  function finish(): void {
    isLast = true
    send()
  }

  function idle(): void {
    if (!isWanted || !isOpen) return
    isWanted = false
    controller.enqueue(COMMENT)
  }

  function start(own: typeof controller): void {
    controller = own
    // The first batch may be empty. It shows the client that nothing on the way holds events back.
    begin()
    const unfollow = feed.follow(cursor, { moved: send, failed: finish, idle })
    const cancelTimer = host.after(limits.liveMs, finish)
    onAbort(attempt.allow(limits.liveMs + GRACE_MS).signal, () => {
      unfollow()
      cancelTimer()
      if (isOpen && sending) controller.error(new Error('The read of the stream broke off.'))
      else if (isOpen) controller.close()
      isOpen = false
      sending = undefined
    })
  }

  function pull(): void {
    isWanted = true
    send()
  }

  function cancel(): void {
    isOpen = false
    attempt.end()
  }

  return new ReadableStream({ start, pull, cancel }, { highWaterMark: 0 })
}
