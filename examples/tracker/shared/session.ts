// A session is two cookies. The page can read and delete the first, so it opens and signs out with no network.
// The second is the server's signature of it, which no script can read, and which is worth nothing alone.
export const COOKIES = { session: 'tracker-session', proof: 'tracker-proof' }

export const cookieIn = (header: string, name: string) =>
  header
    .split('; ')
    .find((cookie) => cookie.startsWith(`${name}=`))
    ?.slice(name.length + 1)

/** A session reads `user.expiry.random`. */
export const userOf = (session: string) => session.split('.')[0]!
