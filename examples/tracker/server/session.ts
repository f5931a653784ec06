import { createHmac, randomUUID, timingSafeEqual } from 'node:crypto'
import { cookieIn, COOKIES } from '../shared/session'
import { setting } from './settings'

const SESSION_MS = 30 * 24 * 60 * 60 * 1000

const sign = (text: string) => createHmac('sha256', setting('SESSION_SECRET')).update(text).digest()

export function newSession(user: string) {
  const expires = Date.now() + SESSION_MS
  const session = `${user}.${expires}.${randomUUID()}`
  return { session, proof: sign(session).toString('hex'), expires }
}

/** The request's session, if it has a valid one. Every instance can check that with no lookup. */
export function sessionOf(headers: Headers): string | undefined {
  const header = headers.get('cookie') ?? ''
  const session = cookieIn(header, COOKIES.session)
  if (!session || Number(session.split('.')[1]) < Date.now()) return undefined
  const [proof, expected] = [Buffer.from(cookieIn(header, COOKIES.proof) ?? '', 'hex'), sign(session)]
  return proof.length === expected.length && timingSafeEqual(proof, expected) ? session : undefined
}
