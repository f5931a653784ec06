import { StreamDBError } from './errors'
import type { Clock } from './host'

export const ignore = (): void => {}

export interface Deferred<T = void> {
  promise: Promise<T>
  resolve(value: T): void
  reject(reason: unknown): void
}

/** A promise settled from outside, which is safe to ignore. */
export function defer<T = void>(): Deferred<T> {
  const deferred = {} as Deferred<T>
  deferred.promise = new Promise((resolve, reject) => Object.assign(deferred, { resolve, reject }))
  deferred.promise.catch(ignore)
  return deferred
}

/** Calls `run` once the signal is aborted, and returns the undo. */
export function onAbort(signal: AbortSignal | undefined, run: () => void): () => void {
  if (signal?.aborted) run()
  else signal?.addEventListener('abort', run, { once: true })
  return () => signal?.removeEventListener('abort', run)
}

/** Settles like `work`, or rejects on abort even if `work` ignores the signal. */
export function abortable<T>(work: T | PromiseLike<T>, signal: AbortSignal): Promise<T> {
  return new Promise((resolve, reject) => {
    const undo = onAbort(signal, () => reject(signal.reason as Error))
    void Promise.resolve(work).then(resolve, reject).finally(undo)
  })
}

/** One try at some I/O. It is aborted with its parent, when its time runs out, or when it ends. */
export class Attempt {
  readonly #controller = new AbortController()
  readonly signal: AbortSignal = this.#controller.signal
  readonly #clock: Clock
  readonly #unlink: () => void
  #cancelTimer: () => void = ignore

  constructor(clock: Clock, parent?: AbortSignal) {
    this.#clock = clock
    this.#unlink = onAbort(parent, () => this.#abort(parent?.reason))
  }

  /** Sets the time left, counted from now. */
  allow(ms: number): this {
    this.#cancelTimer()
    if (!this.signal.aborted) {
      this.#cancelTimer = this.#clock.after(ms, () =>
        this.#abort(new StreamDBError('timeout', `No answer came within ${ms} ms.`)),
      )
    }
    return this
  }

  /** Brings the deadline forward, if it is further off than this. The next `allow` lifts it. */
  allowAtMost(ms: number): void {
    const cancelEarlier = this.#cancelTimer
    this.#cancelTimer = ignore
    const cancelOwn = this.allow(ms).#cancelTimer
    this.#cancelTimer = () => {
      cancelEarlier()
      cancelOwn()
    }
  }

  wait<T>(work: T | PromiseLike<T>): Promise<T> {
    return abortable(work, this.signal)
  }

  /** Waits for the last work of this attempt. */
  async finish<T>(work: (attempt: this) => T | PromiseLike<T>): Promise<T> {
    try {
      return await this.wait(work(this))
    } finally {
      this.end()
    }
  }

  end(): void {
    this.#unlink()
    this.#abort()
  }

  #abort(reason?: unknown): void {
    this.#cancelTimer()
    this.#controller.abort(reason)
  }
}

/** A sleep that can be cut short. */
export class Nap {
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

const SLICE_MS = 12

/** Returns a function to await now and then in long work. It yields once a time slice is used up. */
export function pacer(clock: Clock): () => Promise<void> {
  let since = clock.now()
  return async () => {
    if (clock.now() - since < SLICE_MS) return
    await clock.breathe()
    since = clock.now()
  }
}

/** Runs tasks one after another. */
export function createQueue(): <T>(task: () => T | Promise<T>) => Promise<T> {
  let tail: Promise<unknown> = Promise.resolve()
  return (task) => {
    const result = tail.then(task)
    tail = result.catch(ignore)
    return result
  }
}

export function getOrAdd<K, V>(map: Map<K, V>, key: K, create: () => V): V {
  let value = map.get(key)
  if (value === undefined) map.set(key, (value = create()))
  return value
}
