// A session is a signed cookie, so every instance can check it with no lookup.
import { createHmac, timingSafeEqual } from 'node:crypto'
import { setting } from './settings'

export const SESSION_COOKIE = 'tracker-session'
export const SESSION_SECONDS = 30 * 24 * 60 * 60

const sign = (text: string) => createHmac('sha256', setting('SESSION_SECRET')).update(text).digest('hex')

export function sessionFor(user: string): string {
  const claim = `${user}.${Date.now() + SESSION_SECONDS * 1000}`
  return `${claim}.${sign(claim)}`
}

const SESSION = new RegExp(`(?:^|; )${SESSION_COOKIE}=([\\w-]+)\\.(\\d+)\\.([0-9a-f]{64})(?:;|$)`)

/** The user who is signed in, if any. */
export function userOf(headers: Headers): string | undefined {
  const [, user, expires, signature] = SESSION.exec(headers.get('cookie') ?? '') ?? []
  if (!signature || Number(expires) < Date.now()) return undefined
  return timingSafeEqual(Buffer.from(signature), Buffer.from(sign(`${user}.${expires}`))) ? user : undefined
}
