/** An owner manages the members, a member writes, and a guest only reads. */
export type Role = 'owner' | 'member' | 'guest'

export interface Project {
  id: string
  name: string
  /** That of the user who asked. */
  role: Role
}

/** What user names and project ids look like. It makes them safe in a URL, a header and a file name. */
export const NAME_PATTERN = '[a-z0-9][a-z0-9\\-]{1,39}'

/**
 * Names the user whose database makes a request. All tabs share the cookie, so without this a tab that was left
 * open would send one user's writes as the next user to sign in.
 */
export const USER_HEADER = 'x-tracker-user'
