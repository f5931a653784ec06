// How a device and a handler agree on who is signed in. A request names the user whose store it is for, and every
// answer names the user whom `authorize` found. A request that names nobody is taken as that user's.

/**
 * The query parameter of a request, and the header of an answer. A header on a read would cost a preflight for each
 * offset. With an empty value, a request asks only who is signed in.
 */
export const USER_FIELD = 'streamdb-user'

/** On the 403 of a user for whom `authorize` returned `false`. Any other 403 says nothing of their rows. */
export const ACCESS_HEADER = 'streamdb-access'
export const NO_ACCESS = 'none'

export const isDenial = ({ headers }: Response): boolean => headers.get(ACCESS_HEADER) === NO_ACCESS

/** JSON escapes the halves of surrogate pairs, which neither a URL nor a header can carry. */
export const userParam = (user: string): string => JSON.stringify(user).slice(1, -1)

export const userHeader = (user: string): string => encodeURIComponent(userParam(user))

export function userIn({ headers }: Response): string | undefined {
  const header = headers.get(USER_FIELD)
  return header ? (JSON.parse(`"${decodeURIComponent(header)}"`) as string) : undefined
}
