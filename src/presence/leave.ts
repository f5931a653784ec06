import { ignore } from '../support/async'
import { Attempt } from '../support/attempt'
import { Endpoint } from '../transport/endpoint'
import { request } from '../transport/request'
import type { Remote } from '../transport/requests'
import { presenceCall } from './call'
import { HEARTBEAT_MS, LEAVE } from './format'
import type { Leave } from './format'

function withoutFunctions(values: object = {}): Record<string, string> {
  return Object.fromEntries(Object.entries(values).filter(([, value]) => typeof value === 'string'))
}

/**
 * A closing page does not wait for a function in `headers` or `params`, so a leave goes without them. If there are any,
 * it also goes with them, since a gateway in front of the handler may ask for a token.
 */
function waysOut(endpoint: Endpoint): Endpoint[] {
  const options = endpoint.handleOptions
  const { headers, params } = options
  const values: unknown[] = [...Object.values(headers ?? {}), ...Object.values(params ?? {})]
  if (!values.some((value) => typeof value === 'function')) return [endpoint]
  const plain = { ...options, headers: withoutFunctions(headers), params: withoutFunctions(params) }
  return [new Endpoint(plain, undefined), endpoint]
}

/** It outlives a page or a database that is closing. If it is lost, the handler notices the tab's silence. */
export function sendLeave({ host, endpoint }: Remote, leave: Leave): void {
  for (const way of waysOut(endpoint)) {
    new Attempt(host)
      .allow(HEARTBEAT_MS)
      .finish((attempt) => request(way, attempt, { ...presenceCall(LEAVE, leave), keepalive: true }))
      .catch(ignore)
  }
}
