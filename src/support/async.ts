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
export function abortable<T>(work: T | PromiseLike<T>, signal?: AbortSignal): Promise<T> {
  return new Promise((resolve, reject) => {
    const undo = onAbort(signal, () => reject(signal?.reason as Error))
    void Promise.resolve(work).then(resolve, reject).finally(undo)
  })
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
