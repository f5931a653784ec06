import { isObject } from '../protocol/json'
import type { Endpoint } from './endpoint'
import { COMMIT_TYPE } from './push-format'

/**
 * Decodes a stream that a handler writes. A write's txid is its id, which the client chose, so another
 * user could push a write with the same one. The handler therefore names the author on each event, and
 * an event of someone else's loses a txid that would confirm a write of ours.
 */
export function serverDecoder(
  endpoint: Endpoint,
  isOurWrite: (id: string) => boolean,
): (message: unknown) => unknown {
  return (message) => {
    if (!isObject(message) || !isObject(message.headers)) return message
    const { author, txid } = message.headers
    const isForged = author && endpoint.author && author !== endpoint.author && isOurWrite(String(txid))
    const headers = isForged ? { ...message.headers, txid: undefined } : message.headers
    if (message.type !== COMMIT_TYPE) return isForged ? { ...message, headers } : message
    // Of the handler's own events, only the echo of a write that changed no row matters here.
    return txid === undefined ? undefined : { headers: { control: 'echo', txid: headers.txid } }
  }
}
