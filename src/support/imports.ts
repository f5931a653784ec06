import { Attempt } from './attempt'
import { wrap } from './errors'
import type { StreamDBError } from './errors'
import type { Clock } from './host'
import { backoff, Sleep } from './waits'
import type { BackoffPolicy } from './waits'

/** A download that outlasts this goes on, and the next try joins it. */
const DEADLINE_MS = 15_000

interface Retries extends BackoffPolicy {
  /** By default there is no limit. */
  maxRetries?: number
  /** Ends the tries, and rejects with its reason. */
  signal?: AbortSignal
  /** Waking it cuts a backoff short. */
  sleep?: Sleep
  onFailure?(error: StreamDBError): void
}

/**
 * Runs an `import()` until it succeeds. In a browser it is a request, which can fail or hang like any other.
 * @param what Names the code in the error.
 */
export async function importWithRetries<Module>(
  clock: Clock,
  what: string,
  load: () => Promise<Module>,
  {
    signal = new AbortController().signal,
    maxRetries = Infinity,
    sleep = new Sleep(clock),
    onFailure,
    ...policy
  }: Retries,
): Promise<Module> {
  for (let failures = 1; ; failures++) {
    signal.throwIfAborted()
    try {
      return await new Attempt(clock, signal).allow(DEADLINE_MS).finish(load)
    } catch (thrown) {
      signal.throwIfAborted()
      const problem = `Could not load ${what}. Check the connection, and that all the app's scripts are served`
      const error = wrap('import-failed', problem, thrown)
      onFailure?.(error)
      if (failures > maxRetries) throw error
    }
    await sleep.take(signal, backoff(clock, failures, policy))
  }
}
