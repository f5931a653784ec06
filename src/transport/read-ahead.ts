import type { Batch } from '../protocol/events'
import { defer } from '../support/async'
import type { Clock } from '../support/host'
import { joinBatches } from './sse'

/** With this many messages waiting, reading stops until they have been taken. */
const MOST_WAITING = 5000

/**
 * Lets `read` go on while a batch is being taken, and hands over what has piled up as one. So a slow taker gets
 * larger batches and keeps up. It settles only once no batch is being taken.
 */
export async function readAhead(
  clock: Clock,
  read: (put: (batches: Batch[]) => Promise<void> | undefined) => Promise<void>,
  take: (batch: Batch) => Promise<void>,
): Promise<void> {
  const waiting: Batch[] = []
  const failure = defer()
  let taking: Promise<void> | undefined
  const takeAll = async (): Promise<void> => {
    // Those that have arrived with the first batch can then join it.
    await clock.breathe()
    while (waiting.length) for (const batch of joinBatches(waiting.splice(0))) await take(batch)
    taking = undefined
  }
  const put = (batches: Batch[]): Promise<void> | undefined => {
    waiting.push(...batches)
    if (!taking && waiting.length) (taking = takeAll()).catch(failure.reject)
    return waiting.reduce((sum, { messages }) => sum + messages.length, 0) > MOST_WAITING ? taking : undefined
  }
  try {
    await Promise.race([read(put), failure.promise])
  } finally {
    await taking
  }
}
