import { requireOption } from '../support/errors'
import { AUTHOR_HEADER, STREAM_HEADER } from '../transport/push-format'
import { ACCESS_HEADER, USER_FIELD } from '../transport/user-wire'

/** A page on another origin can read only these. */
export const EXPOSED_HEADERS =
  'stream-next-offset, stream-cursor, stream-up-to-date, stream-closed, retry-after, ' +
  `producer-epoch, producer-expected-seq, ${AUTHOR_HEADER}, ${STREAM_HEADER}, ${USER_FIELD}, ${ACCESS_HEADER}`

/** Any scheme will do, since a desktop or mobile shell has its own. */
const ORIGIN = /^[a-z][a-z\d+.-]*:\/\/[^\sA-Z/?#*@]+$/

export function checkOrigins(origins: unknown): void {
  requireOption(Array.isArray(origins), 'origins must be a list.')
  for (const origin of origins as unknown[]) {
    requireOption(
      typeof origin === 'string' && ORIGIN.test(origin),
      `origins has ${JSON.stringify(origin)}. Write each as a browser sends it, such as https://app.example.com: ` +
        'in lower case, with no path, no final slash and no wildcard.',
    )
  }
}

/** Gives nothing unless the request is from one of these origins. Refusals need them too, or a 401 looks like an outage. */
export function corsHeaders(
  request: Request,
  origins: readonly string[] = [],
): Record<string, string> | undefined {
  const origin = origins.length ? request.headers.get('origin') : null
  if (!origin || !origins.includes(origin)) return undefined
  return {
    'access-control-allow-origin': origin,
    'access-control-allow-credentials': 'true',
    vary: 'origin',
    ...(request.method === 'OPTIONS' && {
      'access-control-allow-methods': 'GET, HEAD, POST',
      'access-control-allow-headers': request.headers.get('access-control-request-headers') ?? '',
      'access-control-max-age': '7200',
    }),
  }
}
