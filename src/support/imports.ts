import { ignore } from './async'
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
  { signal = new AbortController().signal, maxRetries = Infinity, onFailure, ...policy }: Retries,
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
    await new Sleep(clock).take(signal, backoff(clock, failures, policy))
  }
}

/** Code that is imported when it is needed. Its users decide when to try again. */
export class Imported<Module> {
  /** Set once it has come. */
  module: Module | undefined
  /** Why the last `load` failed. */
  error: StreamDBError | undefined
  readonly #clock: Clock
  readonly #what: string
  readonly #import: () => Promise<Module>
  #hasPrefetched = false

  constructor(clock: Clock, what: string, load: () => Promise<Module>) {
    this.#clock = clock
    this.#what = what
    this.#import = async () => {
      this.module ??= await load()
      this.error = undefined
      return this.module
    }
  }

  /** Tries once, ahead of need, and says nothing of a failure. */
  prefetch(): void {
    if (!this.#hasPrefetched) this.#import().catch(ignore)
    this.#hasPrefetched = true
  }

  /** Tries once. */
  load(signal: AbortSignal): Promise<Module> {
    const onFailure = (error: StreamDBError): void => void (this.error = error)
    return importWithRetries(this.#clock, this.#what, this.#import, { signal, maxRetries: 0, onFailure })
  }
}
