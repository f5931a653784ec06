import { abortable, ignore } from '../support/async'
import { Attempt } from '../support/attempt'
import type { Report, StreamDBError } from '../support/errors'
import type { Endpoint } from './endpoint'
import type { Remote } from './requests'

const PATIENCE_MS = 10_000

/** The client's own `onError` option may answer a refusal with new headers and params. */
async function askForCredentials(endpoint: Endpoint, error: StreamDBError): Promise<void> {
  const { onError, headers, params } = endpoint.options
  const fresh = await onError?.(error)
  if (!fresh) return
  endpoint.options = {
    ...endpoint.options,
    headers: { ...headers, ...fresh.headers },
    params: { ...params, ...fresh.params },
  }
}

/** Asks the app for new credentials. Reads and writes share one call, and go on if it hangs or throws. */
export function createReauthorizer(
  { host, endpoint, timeouts }: Remote,
  onUnauthorized: (() => unknown) | undefined,
  report: Report,
): (error: StreamDBError, signal: AbortSignal) => Promise<void> {
  let running: Promise<void> | undefined
  const ask = async (error: StreamDBError, signal: AbortSignal): Promise<void> => {
    const attempt = new Attempt(host, signal).allow(Math.min(PATIENCE_MS, timeouts.sendMs, timeouts.idleMs))
    try {
      await attempt.finish(() => Promise.all([onUnauthorized?.(), askForCredentials(endpoint, error)]))
    } catch (thrown) {
      if (!signal.aborted) report(endpoint.wrap('callback-failed', 'onUnauthorized failed', thrown))
    }
  }
  return (error, signal) => {
    running ??= ask(error, signal).finally(() => (running = undefined))
    return abortable(running, signal).catch(ignore)
  }
}
