import type { Batch } from '../protocol/events'
import type { Attempt } from '../support/attempt'
import { pacer } from '../support/waits'
import { readAhead } from './read-ahead'
import { get } from './requests'
import type { ReadQuery, Remote } from './requests'
import { badResponse, readBody } from './response'
import { createSseParser } from './sse'

const STALL_MS = 1000

export interface SseListener {
  /** Unless it is trusted, a response may be silent for only `sseProbeMs` before its first batch. */
  trusted: boolean
  /** Batches that arrive while one is being taken are taken as one. */
  joins?: boolean
  take(batch: Batch): Promise<void>
  /** A part of the first batch has come. */
  onData(): void
}

/** One SSE response. */
export async function readEvents(
  remote: Remote,
  attempt: Attempt,
  query: ReadQuery,
  { trusted, joins, take, onData }: SseListener,
): Promise<void> {
  const { idleMs, sseProbeMs } = remote.timeouts
  const probeMs = Math.min(idleMs, sseProbeMs)
  const response = await get(remote, attempt.allow(trusted ? idleMs : probeMs), query)
  if (!/text\/event-stream/i.test(response.headers.get('content-type') ?? '')) throw badResponse('is not SSE')
  const parser = createSseParser()
  const pace = pacer(remote.host)
  const read = (put: (batches: Batch[]) => Promise<void> | undefined) =>
    readBody(response, attempt, async (text) => {
      const batches = parser.feed(text)
      if ((trusted ||= batches.length > 0)) attempt.allow(idleMs)
      // A large first batch is on its way. Comments alone show nothing: a proxy may send its own.
      else if (/^[^:\r\n]/m.test(text)) {
        attempt.allow(probeMs)
        onData()
      }
      await put(batches)
      // A proxy that passes on only full buffers stops inside a batch, and holds the rest until more comes.
      if (trusted && parser.isMidBatch()) attempt.allow(Math.min(idleMs, STALL_MS))
    })
  const takeOne = async (batch: Batch): Promise<void> => {
    await take(batch)
    attempt.signal.throwIfAborted()
  }
  // A handler sends each commit by itself, and a device that has fallen behind would pay for each.
  if (remote.form ?? joins) return readAhead(remote.host, read, takeOne)
  await read(async (batches) => {
    for (const batch of batches) {
      await takeOne(batch)
      if (batches.length > 1) await pace()
    }
  })
}
