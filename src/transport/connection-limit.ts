import { ignore } from '../support/async'
import { Attempt } from '../support/attempt'
import { request } from './request'
import { pause } from './requests'
import type { Remote } from './requests'

const HTTP1_CONNECTIONS = 6
/** Both leave room for writes, turns and the app's own requests. HTTP/2 servers allow 100 at once or more. */
const LIVE_READS = { http1: 4, multiplexed: 90 }
const FIRST_PROBE_MS = 250
const LONGEST_PROBE_GAP_MS = 60_000
/** A probe that gets no answer in this time is taken to be queued in the browser. */
const BLOCKED_MS = 1500
/** The probe may only have been slow, so its finding does not last for ever. */
const FINDING_MS = 600_000

type Protocol = keyof typeof LIVE_READS

/** Browsers use HTTP/2 only over TLS, and say which they used only to the same origin, or with Timing-Allow-Origin. */
function knownProtocol(origin: string): Protocol | undefined {
  if (origin.startsWith('http:')) return 'http1'
  const entries = ['navigation', 'resource'].flatMap(
    (type) => (performance.getEntriesByType?.(type) ?? []) as PerformanceResourceTiming[],
  )
  const seen = entries.findLast(
    ({ name, nextHopProtocol }) => nextHopProtocol && name.startsWith(`${origin}/`),
  )
  return seen && (seen.nextHopProtocol.startsWith('http/1') ? 'http1' : 'multiplexed')
}

/**
 * How many live reads one host can take. Where the browser does not say which protocol it speaks, we
 * hope for HTTP/2. More open responses than HTTP/1.1 allows would prove it. Until then, while there are
 * enough streams to fill an HTTP/1.1 host, a HEAD request is sent now and then. If it hangs, the live
 * reads have taken every connection.
 */
export class ConnectionLimit {
  readonly #origin: string
  readonly #onChange: () => void
  #known: Protocol | undefined
  #blockedUntil = -Infinity
  #guess: Protocol = 'multiplexed'
  #probing: { remote: Remote; streams: number; stop: AbortController } | undefined

  constructor(origin: string, onChange: () => void) {
    this.#origin = origin
    this.#onChange = onChange
  }

  get liveReads(): number {
    return LIVE_READS[this.#known ?? this.#guess]
  }

  /** Call when the count of `streams` may have changed. `remote` is one of this page's, if it has any. */
  watch(remote: Remote | undefined, streams: number): void {
    if (remote === this.#probing?.remote && streams === this.#probing?.streams) return
    this.#known ??= knownProtocol(this.#origin)
    this.#probing?.stop.abort()
    this.#probing = remote && { remote, streams, stop: new AbortController() }
    if (this.#probing && !this.#known && streams >= HTTP1_CONNECTIONS) {
      void this.#probe(this.#probing.remote, this.#probing.stop.signal)
    }
  }

  /** This many responses are open at once. One is allowed for, whose end may not have been noticed yet. */
  sawOpen(responses: number): void {
    if (this.#known || responses <= HTTP1_CONNECTIONS + 1) return
    this.#known = 'multiplexed'
    this.#probing?.stop.abort()
    this.#onChange()
  }

  async #probe(remote: Remote, signal: AbortSignal): Promise<void> {
    const { host } = remote
    for (let gapMs = FIRST_PROBE_MS; ; gapMs = Math.min(2 * gapMs, LONGEST_PROBE_GAP_MS)) {
      if (this.#guess === 'http1') {
        await pause(host, signal, this.#blockedUntil - host.elapsed())
        if (signal.aborted) return
        this.#assume('multiplexed')
        gapMs = FIRST_PROBE_MS
      }
      await pause(host, signal, gapMs)
      if (signal.aborted) return
      if (await hangs(remote, signal)) {
        this.#blockedUntil = host.elapsed() + FINDING_MS
        this.#assume('http1')
      }
    }
  }

  #assume(protocol: Protocol): void {
    this.#guess = protocol
    this.#onChange()
  }
}

/** Any answer will do, and so will a failure: either way the request was not kept waiting. */
async function hangs({ host, endpoint }: Remote, signal: AbortSignal): Promise<boolean> {
  const attempt = new Attempt(host, signal).allow(BLOCKED_MS)
  await request(endpoint, attempt, { method: 'HEAD', query: { offset: 'now' } }).catch(ignore)
  const timedOut = attempt.signal.aborted && !signal.aborted
  attempt.end()
  return timedOut
}
