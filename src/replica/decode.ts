import { Unusable } from '../protocol/events'
import { wrap } from '../support/errors'
import type { Clock } from '../support/host'
import { pacer } from '../support/waits'

/** Runs the app's `decode` on each message, in time slices. One message may give any number of events. */
export async function decodeAll(
  raw: unknown[],
  decode: (message: unknown) => unknown,
  clock: Clock,
): Promise<unknown[]> {
  const pace = pacer(clock)
  const messages: unknown[] = []
  for (const [index, message] of raw.entries()) {
    try {
      const decoded = message instanceof Unusable ? message : decode(message)
      for (const event of decoded === undefined ? [] : [decoded].flat()) messages.push(event)
    } catch (thrown) {
      const { message: reason, cause } = wrap('callback-failed', 'decode threw', thrown)
      messages.push(new Unusable(reason, cause))
    }
    if (index % 512 === 511) await pace()
  }
  return messages
}
