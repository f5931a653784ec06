import { randomBytes, scrypt, timingSafeEqual } from 'node:crypto'
import { promisify } from 'node:util'
import * as records from './records'

const hash = (password: string, salt: string) => promisify(scrypt)(password, salt, 32) as Promise<Buffer>

export const accountExists = async (user: string) => !!(await records.get(['accounts', user]))

/** Checks a password. A name that nobody has yet becomes an account with this one. */
export async function checkOrRegister(user: string, password: string): Promise<boolean> {
  const stored = await records.get(['accounts', user])
  const [salt = randomBytes(16).toString('hex'), expected] = stored?.split(':') ?? []
  const actual = await hash(password, salt)
  if (expected) return timingSafeEqual(actual, Buffer.from(expected, 'hex'))
  return records.add(['accounts', user], `${salt}:${actual.toString('hex')}`)
}
