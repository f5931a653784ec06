import { guarded } from '../support/errors'
import type { Report, StreamDBError } from '../support/errors'
import type { Clock } from '../support/host'

const WARNING_GAP_MS = 10_000

/** Passes errors to the app, or warns of each kind at most once in a while. */
export function createReporter(clock: Clock, onError: Report | undefined): Report {
  const warnedAt = new Map<string, number>()
  const warn = ({ code, message }: StreamDBError): void => {
    if (clock.elapsed() - (warnedAt.get(code) ?? -Infinity) < WARNING_GAP_MS) return
    warnedAt.set(code, clock.elapsed())
    console.warn(`[streamdb] ${code}: ${message}`)
  }
  return onError ? (error) => guarded(warn, 'onError', () => onError(error)) : warn
}
