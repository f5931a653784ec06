import { createParser } from 'eventsource-parser'
import type { Batch } from '../protocol/events'
import { isObject, MAX_MESSAGE_LENGTH } from '../protocol/json'
import { StreamDBError } from '../support/errors'
import { badResponse, MESSAGE_OVERHEAD } from './response'

function parse(text: string): unknown {
  try {
    return JSON.parse(text)
  } catch {
    throw badResponse('has an SSE event that is not JSON')
  }
}

/** Makes one batch of each series that has messages. An empty batch says something of its own, and stays. */
export function joinBatches(batches: Batch[]): Batch[] {
  const joined: Batch[] = []
  for (const batch of batches) {
    const last = batch.messages.length && joined.at(-1)?.messages.length ? joined.pop() : undefined
    joined.push(last ? { ...batch, messages: last.messages.concat(batch.messages) } : batch)
  }
  return joined
}

export interface SseParser {
  /** Gives the batches that this text completes. */
  feed(text: string): Batch[]
  /** Whether the text so far ends inside a batch. */
  isMidBatch(): boolean
}

/**
 * Turns SSE text into batches. Data counts only once
 * its control has come. A batch that could hold an oversized message is refused: a catch-up reads those.
 */
export function createSseParser(): SseParser {
  let batches: Batch[] = []
  let messages: unknown[] = []
  let heldLength = 0
  const parser = createParser({
    onEvent({ event, data }) {
      if (event === 'data') {
        for (const message of [parse(data)].flat()) messages.push(message)
      } else if (event === 'control') {
        const control = parse(data)
        if (!isObject(control) || !control.streamNextOffset || typeof control.streamNextOffset !== 'string') {
          throw badResponse('has an SSE control event with no streamNextOffset')
        }
        batches.push({
          messages,
          offset: control.streamNextOffset,
          cursor: typeof control.streamCursor === 'string' ? control.streamCursor : undefined,
          upToDate: control.upToDate === true,
          streamClosed: control.streamClosed === true,
        })
        messages = []
      }
    },
  })
  let afterCarriageReturn = false
  /** The first and last characters of the event that has not ended. */
  let open = ''
  function feed(text: string): Batch[] {
    heldLength += text.length
    if (heldLength + messages.length * MESSAGE_OVERHEAD > MAX_MESSAGE_LENGTH) {
      throw new StreamDBError('too-large', 'An SSE batch exceeds 16 MB.')
    }
    batches = []
    // The parser holds back a line that ends in a bare CR until more text comes, which may be never.
    const lines = afterCarriageReturn && text[0] === '\n' ? text.slice(1) : text
    if (text) afterCarriageReturn = text.endsWith('\r')
    const normal = lines.replace(/\r\n?/g, '\n')
    parser.feed(normal)
    const rest = (open + normal).split('\n\n').at(-1) ?? ''
    open = rest.length > 2 ? rest.charAt(0) + rest.slice(-1) : rest
    // The next batch may have begun anywhere in this text.
    if (batches.length) heldLength = text.length
    return batches
  }
  return { feed, isMidBatch: () => messages.length > 0 || /^[de]/.test(open) }
}
