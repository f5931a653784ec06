import { USER_FIELD, userHeader, userParam } from '../transport/user-wire'
import type { Answer } from './reads'
import { Rejection } from './rejection'

/**
 * Lets `serve` answer, unless the request is for another user than the one who is signed in. That happens when a cookie
 * changes under an open tab, whose writes would then be committed in the new user's name.
 */
export async function answerAs(
  user: string,
  request: Request,
  serve: () => Promise<Answer>,
): Promise<Answer> {
  const headers = { [USER_FIELD]: userHeader(user) }
  const named = new URL(request.url).searchParams.get(USER_FIELD)
  if (named === '') return { status: 204, headers, body: null }
  if (named !== null && named !== userParam(user))
    throw new Rejection(409, 'Another user is signed in.', headers)
  const answer = await serve()
  return { ...answer, headers: { ...answer.headers, ...headers } }
}
