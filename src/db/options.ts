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
  user,
  timeouts,
  ...settings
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
  requireOption(
    user === undefined || (typeof user === 'string' && user),
    "user must be the user's id, as text that is not empty.",
  )
  checkServerOptions(settings)
  const resolved = { ...DEFAULT_TIMEOUTS }
  for (const [name, ms] of Object.entries(timeouts ?? {})) {
    if (ms === undefined) continue
    requireOption(name in resolved && ms > 0, `timeouts.${name} must be a known timeout, above 0.`)
    resolved[name as keyof Timeouts] = ms
  }
  return resolved
}

function checkServerOptions({
  server,
  send,
  loadSnapshot,
  decode,
  stream,
  initialSnapshot,
}: Partial<Settings>): void {
  requireOption(
    !server || !(send ?? loadSnapshot),
    'With server: true the handler takes the writes and gives the snapshots, so omit send and loadSnapshot.',
  )
  requireOption(
    !server || !decode,
    'server: true takes no decode: the handler reads only State Protocol events.',
  )
  requireOption(!server || !stream, 'server: true needs streamOptions.url, in place of stream.')
  const { events, offset } = initialSnapshot ?? {}
  requireOption(
    !initialSnapshot || (Array.isArray(events) && typeof offset === 'string' && offset),
    'initialSnapshot must be { events, offset }, as handle.snapshot() gives it. Await that first.',
  )
}
