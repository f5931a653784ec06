import type { IncomingMessage } from 'node:http'
import type { ZodType } from 'zod'

const MAX_BODY_LENGTH = 16_000

/** An answer that the caller is meant to read. */
export class HttpError extends Error {
  constructor(
    readonly status: number,
    message: string,
  ) {
    super(message)
  }
}

export async function readBody<Body>(request: IncomingMessage, schema: ZodType<Body>): Promise<Body> {
  let text = ''
  for await (const chunk of request.setEncoding('utf8')) {
    if (text.length <= MAX_BODY_LENGTH) text += chunk // The rest is read and dropped, so that the reply arrives.
  }
  if (text.length > MAX_BODY_LENGTH) throw new HttpError(413, 'The request is too large.')

  const result = schema.safeParse(parseJson(text))
  if (result.success) return result.data
  throw new HttpError(400, result.error.issues.map((issue) => issue.message).join(' '))
}

function parseJson(text: string): unknown {
  try {
    return JSON.parse(text)
  } catch {
    throw new HttpError(400, 'The request is not JSON.')
  }
}
