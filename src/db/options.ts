import { isObject } from '../protocol/json'
import { requireOption } from '../support/errors'
import { DEFAULT_TIMEOUTS } from '../support/timeouts'
import type { Timeouts } from '../support/timeouts'
import type { Settings } from './context'

/** Checks the options that would otherwise fail late and obscurely, and returns the timeouts. */
export function checkOptions({
  state,
  live = true,
  pauseWhenHidden = true,
  storage,
  timeouts,
}: Settings): Timeouts {
  requireOption(isObject(state), 'createStreamDB needs state, from createStateSchema.')
  requireOption(
    [true, false, 'sse', 'long-poll'].includes(live),
    "live must be true, false, 'sse' or 'long-poll'.",
  )
  requireOption(Number(pauseWhenHidden) >= 0, 'pauseWhenHidden must be true, false or a time in ms.')
  requireOption(
    !storage || typeof storage.open === 'function',
    'storage must be indexedDBStorage(name) or an adapter.',
  )
  const resolved = { ...DEFAULT_TIMEOUTS }
  for (const [name, ms] of Object.entries(timeouts ?? {})) {
    if (ms === undefined) continue
    requireOption(name in resolved && ms > 0, `timeouts.${name} must be a known timeout, above 0.`)
    resolved[name as keyof Timeouts] = ms
  }
  return resolved
}
