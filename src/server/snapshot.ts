import type { Entry } from '../protocol/delta'
import { DIVERGED } from '../protocol/divergence'
import type { ChangeEvent } from '../protocol/events'
import { emptyEvent } from './commit-events'
import { receiptOf } from './ledger'
import type { Reading } from './reading'

/** The rows of a stream at one offset, as `initialSnapshot` and `loadSnapshot` take them. */
export interface Snapshot {
  events: ChangeEvent[]
  offset: string
}

const EVENTS_PER_CHUNK = 500

/**
 * One insert for each row, in the order in which the rows were made. The values are the reading's own.
 * It also has the receipts of `author`, whose device would show a write twice if its reply was lost.
 */
export function snapshotOf({ tables, ledger, offset }: Reading, author: string | undefined): Snapshot {
  const rows: [type: string, entry: Entry][] = []
  for (const [type, table] of tables) {
    if (type !== DIVERGED) for (const entry of table.values()) rows.push([type, entry])
  }
  const inserts = rows
    .sort(([, a], [, b]) => a.firstSeq - b.firstSeq)
    .map(([type, { key, value }]): ChangeEvent => ({ type, key, value, headers: { operation: 'insert' } }))
  const receipts = (author ? ledger.pushesOf(author) : []).flatMap((push) => [
    // Writes with no numbers are confirmed by their echo.
    ...(push.numbered ? [] : push.applied.map((txid) => emptyEvent({ txid }))),
    emptyEvent({ receipt: receiptOf(push) }),
  ])
  return { events: inserts.concat(receipts), offset }
}

/** Answers as the last page of a Durable Streams read. The text is made as the client takes it. */
export function snapshotResponse(reading: Reading, author: string): Response {
  const { events, offset } = snapshotOf(reading, author)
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
  const headers = {
    'content-type': 'application/json',
    'stream-next-offset': offset,
    'stream-up-to-date': 'true',
    ...(reading.closed && { 'stream-closed': 'true' }),
  }
  return new Response(body, { headers })
}
