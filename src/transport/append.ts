import { ignore } from '../support/async'
import type { Attempt } from '../support/attempt'
import { StreamDBError } from '../support/errors'
import { request } from './request'
import type { Remote } from './requests'
import { badResponse, httpError, isTrue, notProtocol, readBody } from './response'

/** One sequence number of one producer. The server takes at most one append under it. */
export interface Slot {
  id: string
  epoch: number
  seq: number
}

export type AppendResult =
  /** `offset` is the stream's end after it. A server that has not `deduplicated` ignores `Producer-*`. */
  | { kind: 'accepted'; offset: string | undefined; deduplicated: boolean }
  | { kind: 'duplicate'; lastSeq: number }
  | { kind: 'stale-epoch'; epoch: number }
  | { kind: 'gap' }
  /** Not appended, and worth another try. */
  | { kind: 'later'; error: StreamDBError }
  | { kind: 'refused'; error: StreamDBError; closed: boolean }

const TRY_LATER = [401, 404, 425, 429]
const REASON_LENGTH = 200

/** Throws if the outcome is unknown: the append may have landed. */
export async function append(
  remote: Remote,
  attempt: Attempt,
  slot: Slot,
  body: string,
): Promise<AppendResult> {
  return readAppendResult(remote, attempt, slot, await post(remote, attempt, slot, body))
}

export function post(
  { endpoint, timeouts }: Remote,
  attempt: Attempt,
  slot: Slot,
  body: string,
): Promise<Response> {
  const headers = {
    'content-type': 'application/json',
    'producer-id': slot.id,
    'producer-epoch': String(slot.epoch),
    'producer-seq': String(slot.seq),
  }
  return request(endpoint, attempt.allow(timeouts.sendMs), { method: 'POST', headers, body })
}

/** Throws if the answer leaves the outcome unknown. */
export async function readAppendResult(
  { host, endpoint }: Remote,
  attempt: Attempt,
  slot: Slot,
  response: Response,
): Promise<AppendResult> {
  const { status } = response
  const count = (header: string): number => parseInt(response.headers.get(header) ?? '', 10)
  // Reading the body to its end lets the connection be used again.
  let text = ''
  await readBody(response, attempt, (piece) => {
    if ((text += piece).length > 10 * REASON_LENGTH) attempt.end()
  }).catch(ignore)

  if (response.ok) {
    const lastSeq = count('producer-seq')
    if (status === 204 && lastSeq >= 0) return { kind: 'duplicate', lastSeq }
    const offset = response.headers.get('stream-next-offset') ?? undefined
    if (lastSeq >= 0) return { kind: 'accepted', offset, deduplicated: true }
    if (offset === undefined) throw notProtocol(response, 'Stream-Next-Offset')
    // A 301 or 302 turns the POST into a GET, whose answer has an offset too.
    if (response.redirected) throw badResponse('to a write came through a redirect. Use the final URL')
    return { kind: 'accepted', offset, deduplicated: false }
  }
  const epoch = count('producer-epoch')
  if (status === 403 && epoch >= 0) return { kind: 'stale-epoch', epoch }
  if (status === 409 && count('producer-expected-seq') >= 0) return { kind: 'gap' }
  // A server that was restored to an older epoch says so only in words, as does one whose headers CORS hides.
  const isOutOfStep = /epoch must start|producer sequence gap/i.test(text)
  if ((status === 400 || status === 409) && slot.seq > 0 && isOutOfStep) return { kind: 'gap' }
  const error = httpError(response, endpoint.identity, host.now())
  if (TRY_LATER.includes(status)) return { kind: 'later', error }
  if (status < 400 || status === 408 || status >= 500) throw error

  const closed = isTrue(response, 'stream-closed')
  const said = /^\s*</.test(text) ? '' : endpoint.redact(text).slice(0, REASON_LENGTH).trim()
  const reason = closed ? 'The stream is closed.' : said
  const message = `The server refused the write with ${status}. ${reason}`.trim()
  return { kind: 'refused', closed, error: new StreamDBError('refused', message, { status }) }
}
