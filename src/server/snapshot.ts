import type { Entry, Tables } from '../protocol/delta'
import { DIVERGED } from '../protocol/divergence'
import type { ChangeEvent } from '../protocol/events'

/** The rows of a stream at one offset, as `initialSnapshot` and `loadSnapshot` take them. */
export interface Snapshot {
  events: ChangeEvent[]
  offset: string
}

const EVENTS_PER_CHUNK = 500

/** One insert for each row, in the order in which the rows were made. The values are those of `tables`. */
export function snapshotEvents(tables: Tables): ChangeEvent[] {
  const rows: [type: string, entry: Entry][] = []
  for (const [type, table] of tables) {
    if (type !== DIVERGED) for (const entry of table.values()) rows.push([type, entry])
  }
  rows.sort(([, a], [, b]) => a.firstSeq - b.firstSeq)
  return rows.map(([type, { key, value }]) => ({ type, key, value, headers: { operation: 'insert' } }))
}

/** Answers as a page of a Durable Streams read. The text is made as the client takes it. */
export function snapshotResponse({ events, offset }: Snapshot): Response {
  const encoder = new TextEncoder()
  let start = 0
  const body = new ReadableStream<Uint8Array>({
    pull(controller) {
      const items = JSON.stringify(events.slice(start, start + EVENTS_PER_CHUNK)).slice(1, -1)
      const opening = start ? ',' : '['
      const isLast = (start += EVENTS_PER_CHUNK) >= events.length
      controller.enqueue(encoder.encode(opening + items + (isLast ? ']' : '')))
      if (isLast) controller.close()
    },
  })
  return new Response(body, { headers: { 'content-type': 'application/json', 'stream-next-offset': offset } })
}
