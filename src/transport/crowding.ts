import { StreamDBError } from '../support/errors'
import type { Report } from '../support/errors'

const HTTP1_CONNECTIONS = 6
const liveReads = new Map<string, number>()
const warned = new Set<string>()

function usesHttp1(origin: string): boolean {
  const entries = performance.getEntriesByType('resource') as PerformanceResourceTiming[]
  const seen = entries.findLast((entry) => entry.name.startsWith(origin) && entry.nextHopProtocol)
  return seen ? seen.nextHopProtocol.startsWith('http/1') : origin.startsWith('http:')
}

/** Counts this page's live reads of one host, and warns once when they fill it. Returns the undo. */
export function countLiveRead(url: string, report: Report): () => void {
  const { origin } = new URL(url)
  const add = (step: number): number => {
    const count = (liveReads.get(origin) ?? 0) + step
    liveReads.set(origin, count)
    return count
  }
  if (add(1) >= HTTP1_CONNECTIONS && !warned.has(origin) && usesHttp1(origin)) {
    warned.add(origin)
    const message = `Six streams fill all HTTP/1.1 connections to ${origin}, so writes will hang. Serve HTTP/2, or use fewer streams.`
    report(new StreamDBError('too-many-streams', message))
  }
  return () => void add(-1)
}
