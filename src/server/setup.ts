import { toModels } from '../protocol/definition'
import type { Model } from '../protocol/definition'
import { isObject } from '../protocol/json'
import { checkMutators } from '../protocol/mutators'
import { guarded, requireOption } from '../support/errors'
import type { Report } from '../support/errors'
import { COMMIT_TYPE } from '../transport/push-format'
import type { ServerHost } from './host'
import { resolveLimits } from './limits'
import type { Limits } from './limits'
import { checkOrigins } from './origins'
import { Rules } from './scopes/rules'
import type { SyncHandlerOptions } from './types'

/** A handler's options, checked and with their defaults. */
export interface Setup extends Omit<SyncHandlerOptions, 'state' | 'access' | 'limits' | 'onError'> {
  host: ServerHost
  /** By event type. */
  models: ReadonlyMap<string, Model>
  /** Absent if every user sees every row. */
  rules: Rules | undefined
  limits: Limits
  report: Report
}

/** Postgres indexes no longer one, once it is escaped. */
const LONGEST_NAME = 256
const REPEAT_GAP_MS = 10_000

/** An outage fails every request in the same way, so a message is repeated only after a while. */
function consoleLog(host: ServerHost): Report {
  const logged = new Set<string>()
  let since = -Infinity
  return (error) => {
    if (host.elapsed() - since >= REPEAT_GAP_MS) {
      logged.clear()
      since = host.elapsed()
    }
    if (!logged.has(error.message)) console.error(error)
    logged.add(error.message)
  }
}

export function toSetup(options: SyncHandlerOptions, host: ServerHost): Setup {
  requireOption(isObject(options?.state), 'createSyncHandler needs state, from createStateSchema.')
  const toConsole = consoleLog(host)
  const { state, access, limits, onError = toConsole, ...rest } = options
  const { authorize, allow, mutators, storage } = options
  requireOption(typeof authorize === 'function', 'createSyncHandler needs authorize, a function.')
  requireOption(!allow || typeof allow === 'function', 'allow must be a function.')
  if (mutators) checkMutators(mutators)
  requireOption(
    !storage || typeof storage.open === 'function',
    'storage must be sqliteStorage or an adapter.',
  )
  checkLog(options)
  checkFunctions('before', options.before)
  for (const name of Object.keys(options.before ?? {})) {
    requireOption(mutators && Object.hasOwn(mutators, name), `before.${name} names no mutator.`)
  }
  if (options.origins !== undefined) checkOrigins(options.origins)
  const models = new Map(toModels(state).map((model) => [model.type, model]))
  requireOption(!models.has(COMMIT_TYPE), `The event type ${COMMIT_TYPE} is the handler's own.`)
  const report: Report = (error) => guarded(toConsole, 'onError', () => onError(error))
  const rules = access === undefined ? undefined : new Rules(access, models, report)
  return { ...rest, host, models, rules, limits: resolveLimits(limits), report }
}

export const needsLog = (what: string): string =>
  `${what} needs the log option, from sqliteLog or postgresLog. A stream server cannot do it.`

function checkLog(options: SyncHandlerOptions): void {
  const { log, effects, retainMs } = options
  requireOption(
    log === undefined || typeof log?.append === 'function',
    'log must be from sqliteLog or postgresLog.',
  )
  requireOption(log || effects === undefined, needsLog('effects'))
  requireOption(log || retainMs === undefined, needsLog('retainMs'))
  requireOption(
    retainMs === undefined || (typeof retainMs === 'number' && retainMs >= 0),
    'retainMs must be a number of ms.',
  )
  checkFunctions('effects', effects)
  for (const name of ['upstream', 'storage'] as const) {
    requireOption(!log || !options[name], `${name} is for streams on a stream server. With log, omit it.`)
  }
}

function checkFunctions(option: string, functions: unknown = {}): void {
  requireOption(isObject(functions), `${option} must be an object of functions.`)
  for (const [name, value] of Object.entries(functions)) {
    requireOption(typeof value === 'function', `${option}.${name} must be a function.`)
  }
}

export function requireStream(stream: unknown, source: string, { log }: Setup): asserts stream is string {
  if (log) {
    return requireOption(
      typeof stream === 'string' && stream && stream.length <= LONGEST_NAME,
      `${source} needs the stream's name, of 1 to ${LONGEST_NAME} characters.`,
    )
  }
  requireOption(
    typeof stream === 'string' && /^https?:\/\//i.test(stream) && URL.canParse(stream),
    `${source} needs the stream as an absolute http or https URL. For a stream with any name, pass the log option.`,
  )
}
