export interface Session {
  user: string
  secret: string
}

export class ApiError extends Error {
  constructor(
    readonly status: number,
    message: string,
  ) {
    super(message)
  }
}

interface Call {
  session?: Session
  body?: unknown
  signal?: AbortSignal
}

export async function post<Reply>(path: string, { session, body = {}, signal }: Call): Promise<Reply> {
  const response = await fetch(`/api/${path}`, {
    method: 'POST',
    headers: {
      'content-type': 'application/json',
      ...(session && { authorization: `Bearer ${session.secret}` }),
    },
    body: JSON.stringify(body),
    signal: signal ?? AbortSignal.timeout(10_000),
  })
  if (!response.ok) throw new ApiError(response.status, await response.text())
  return (await response.json()) as Reply
}
