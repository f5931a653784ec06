import { ignore } from '../support/async'
import type { Attempt } from '../support/attempt'
import { StreamDBError } from '../support/errors'
import type { StreamDBErrorCode } from '../support/errors'
import { overNetwork } from './network-fault'

/** What a parsed message costs beyond its text, so that a flood of tiny ones is stopped in time. */
export const MESSAGE_OVERHEAD = 16

const LONGEST_RETRY_AFTER_MS = 3_600_000
const retryAfter = new WeakMap<StreamDBError, number>()

/** How long the server asked us to wait, in the response that caused this error. */
export const retryAfterOf = (error: StreamDBError): number => retryAfter.get(error) ?? 0

export const isTrue = (response: Response, header: string): boolean =>
  (response.headers.get(header) ?? 'false').toLowerCase() !== 'false'

export const badResponse = (problem: string, cause?: unknown): StreamDBError =>
  new StreamDBError('bad-response', `The server's answer ${problem}.`, { cause })

export const missingHeader = (name: string): StreamDBError =>
  new StreamDBError(
    'missing-header',
    `The answer has no ${name} header. Across origins, list it in Access-Control-Expose-Headers.`,
  )

/** The error for a 2xx that does not come from a Durable Streams server, or whose headers are hidden. */
export function notProtocol(response: Response, header: string): StreamDBError {
  return response.headers.get('content-type')?.includes('html')
    ? badResponse('is text/html: a captive portal, a login page or a wrong URL')
    : missingHeader(header)
}

const MEANINGS: Record<number, [StreamDBErrorCode, string]> = {
  401: ['unauthorized', 'Check the credentials.'],
  403: ['unauthorized', 'Check the credentials.'],
  404: ['not-found', 'Create the stream, or pass create: true.'],
}

export function httpError(response: Response, identity: string, now: number): StreamDBError {
  const { status } = response
  const [code, advice] = MEANINGS[status] ?? ['server-error', 'Trying again.']
  const error = new StreamDBError(code, `${identity} answered ${status}. ${advice}`, { status })
  const header = response.headers.get('retry-after') ?? ''
  const wait = /^[\d.]+$/.test(header) ? Number(header) * 1000 : Date.parse(header) - now
  if (wait > 0) retryAfter.set(error, Math.min(wait, LONGEST_RETRY_AFTER_MS))
  return error
}

/** Bytes decoded in one step, so that a body that arrives all at once is still parsed in slices. */
const PIECE_BYTES = 256 * 1024

/** Hands a body to `take` piece by piece. The attempt's abort ends it, even if the body ignores that. */
export async function readBody(
  response: Response,
  attempt: Attempt,
  take: (text: string, bytes: number) => Promise<void> | void,
): Promise<void> {
  // As in React Native, whose own fetch gives only whole bodies.
  if (!('body' in response)) throw new TypeError('This fetch gives no response.body. Pass one that streams.')
  const reader = response.body?.getReader()
  if (!reader) return
  const decoder = new TextDecoder('utf-8', { fatal: true })
  const decode = (bytes?: Uint8Array): string => {
    try {
      // JSON in UTF-8 has no zero byte, and in UTF-16 or UTF-32 it has one at once.
      if (bytes?.subarray(0, 2).includes(0)) throw new TypeError('It has a zero byte.')
      return decoder.decode(bytes, { stream: !!bytes })
    } catch (cause) {
      throw badResponse('is not UTF-8 text, or was cut short', cause)
    }
  }
  try {
    for (;;) {
      const { done, value } = await attempt.wait(overNetwork(() => reader.read()))
      if (done) return void decode()
      for (let start = 0; start < value.length; start += PIECE_BYTES) {
        const piece = value.subarray(start, start + PIECE_BYTES)
        await take(decode(piece), piece.length)
        attempt.signal.throwIfAborted()
      }
    }
  } finally {
    reader.cancel().catch(ignore)
  }
}
