import { GAP_MS, HEARTBEAT_MS } from '../../presence/format'
import { ignore, onAbort } from '../../support/async'
import { Sleep } from '../../support/waits'
import { pause } from '../../transport/requests'
import type { Setup } from '../setup'
import type { Backlog } from './backlog'
import type { Caller, Follower, Hub } from './hub'
import type { Sight } from './sight'

const encoder = new TextEncoder()

interface LiveRead extends Caller {
  hub: Hub
  backlog: Backlog
  sight: Sight
  /** The user has gained or lost one of its rooms. */
  isOutdated(): boolean
  seq: number
  request: Request
  onEnd(): void
}

/**
 * The body of a live read. An event is made only when the host asks for more, and at most once in `GAP_MS`. The body
 * ends after `limits.liveMs`, so that the tab comes back through `authorize`, and as soon as its rooms' access changes.
 * Buffers on the way hide a slow reader from the host, so each event has its time, by which the reader can tell.
 */
export function newsStream(read: LiveRead, { host, limits }: Setup): ReadableStream<Uint8Array> {
  const { hub, backlog, sight, user, peer } = read
  const stop = new AbortController()
  const { signal } = stop
  const sleep = new Sleep(host)
  let closeBody: () => void = ignore
  let sentAt = -Infinity
  const follower: Follower = { user, peer, backlog, wake: () => sleep.wake(), end: () => stop.abort() }

  function cut(): void {
    if (!signal.aborted) hub.cut(read, read.seq)
    stop.abort()
  }

  function start(controller: ReadableStreamDefaultController): void {
    closeBody = () => controller.close()
    hub.followers.add(follower)
    sight.follow(() => read.isOutdated() && follower.end(), follower.end)
    const cancelTimer = host.after(limits.liveMs, follower.end)
    // This keeps the request, too: Node stops passing on the abort of one that has been collected.
    const unlink = onAbort(read.request.signal, cut)
    onAbort(signal, () => {
      hub.followers.delete(follower)
      sight.close()
      cancelTimer()
      unlink()
      closeBody()
      read.onEnd()
    })
  }

  async function pull(controller: ReadableStreamDefaultController): Promise<void> {
    if (!backlog.hasNews) await sleep.take(signal, HEARTBEAT_MS)
    if (host.elapsed() < sentAt + GAP_MS) await pause(host, signal, sentAt + GAP_MS - host.elapsed())
    if (signal.aborted) return
    sentAt = host.elapsed()
    controller.enqueue(
      encoder.encode(backlog.hasNews ? `data:${backlog.takeNews(hub.knowsEveryone, sentAt)}\n\n` : ':\n\n'),
    )
  }

  function cancel(): void {
    closeBody = ignore
    cut()
  }

  return new ReadableStream({ start, pull, cancel }, { highWaterMark: 0 })
}
