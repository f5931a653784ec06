import { StreamDBError } from '../support/errors'
import type { Clock } from '../support/host'

/** Settles like `work`, or rejects after `ms`. Every request passes here, so it makes no signal, as an `Attempt` would. */
export function within<T>(clock: Clock, ms: number, work: T | PromiseLike<T>): T | Promise<T> {
  if (typeof (work as Partial<PromiseLike<T>> | undefined)?.then !== 'function') return work as T
  return new Promise((resolve, reject) => {
    const cancel = clock.after(ms, () =>
      reject(new StreamDBError('timeout', `No answer came within ${ms} ms.`)),
    )
    void Promise.resolve(work).then(resolve, reject).finally(cancel)
  })
}
