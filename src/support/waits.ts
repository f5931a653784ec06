import { defer, ignore, onAbort } from './async'
import type { Clock } from './host'

/** A sleep that can be cut short. */
export class Sleep {
  readonly #clock: Clock
  wake: () => void = ignore

  constructor(clock: Clock) {
    this.#clock = clock
  }

  /** Resolves after `ms`, on `wake()` or on abort. With no `ms` it sets no timer. */
  take(signal: AbortSignal, ms?: number): Promise<void> {
    const { promise, resolve } = defer()
    this.wake = resolve
    const cancel = ms === undefined ? ignore : this.#clock.after(ms, resolve)
    const undo = onAbort(signal, () => {
      cancel()
      resolve()
    })
    return promise.then(() => {
      cancel()
      undo()
    })
  }
}

export interface BackoffPolicy {
  initialDelay?: number
  maxDelay?: number
}

/** Doubles with each failure up to a cap. The jitter keeps clients from returning together. */
export function backoff(
  clock: Clock,
  failures: number,
  { initialDelay = 250, maxDelay = 10_000 }: BackoffPolicy = {},
): number {
  return Math.min(maxDelay, initialDelay * 2 ** (failures - 1)) * (0.5 + clock.random() / 2)
}

/** How long work may hold the page before it yields. */
export const SLICE_MS = 8

/** Returns a function to await now and then in long work. It yields once a time slice is used up. */
export function pacer(clock: Clock): () => Promise<void> {
  let since = clock.elapsed()
  return async () => {
    if (clock.elapsed() - since < SLICE_MS) return
    await clock.breathe()
    since = clock.elapsed()
  }
}
