const PORTAL = { status: 200, headers: { 'content-type': 'text/html' }, body: '<html>Sign in</html>' }
export const status = (code, headers = {}) => ({ status: code, headers, body: '' })

/** What stands between a tab and the server answers these by itself. */
export const INTERCEPTIONS = {
  'status-500': status(500),
  'status-429': status(429, { 'retry-after': '1' }),
  'status-403': status(403),
  'status-410': status(410),
  'captive-portal': PORTAL,
}

export const NETWORK_FAULTS = [
  ...['lost-request', 'silent-request', 'late-request', 'repeated-request', 'retried-by-proxy'],
  ...[
    'lost-reply',
    'silent-reply',
    'late-reply',
    'repeated-reply',
    'gateway-502',
    'cut-body',
    'stalled-body',
  ],
  ...Object.keys(INTERCEPTIONS),
]

const QUICK_FAULTS = NETWORK_FAULTS.filter((fault) => !/silent|stalled|429/.test(fault))

export const isWrite = ({ kind }) => ['append', 'send', 'push', 'commit'].includes(kind)
const isApi = ({ kind }) => kind === 'send' || kind === 'snapshot'

export function suits({ fault, on }, request) {
  if (on && (on === 'write') !== isWrite(request)) return false
  if (fault === 'repeated-request' || fault === 'retried-by-proxy') return isWrite(request)
  if (fault === 'repeated-reply') return !!request.cached
  if (fault === 'status-410') return !isWrite(request) && !isApi(request)
  return true
}

export function stormFault(world, request) {
  const { tab } = request
  const { until, share } = tab.device.storm
  if (world.scheduler.now >= until || !tab.network.chance(share)) return undefined
  // Silence stops a tab for seconds, so in a storm it is the rarer kind.
  const faults = tab.network.chance(0.05) ? NETWORK_FAULTS : QUICK_FAULTS
  const armed = { fault: tab.network.pick(faults), ms: tab.network.between(1, 300) }
  if (!suits(armed, request)) return undefined
  world.inject(armed.fault, tab)
  return armed
}
