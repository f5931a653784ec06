import { randomUUID, scrypt, timingSafeEqual } from 'node:crypto'
import { promisify } from 'node:util'
import { WORKSPACE } from './log'
import { sync } from './sync'

const hashOf = (password: string, salt: string) => promisify(scrypt)(password, salt, 32) as Promise<Buffer>

const storedPassword = (user: string) => sync.read(WORKSPACE, (tx) => tx.passwords.get(user))

async function register(user: string, password: string): Promise<void> {
  const salt = randomUUID()
  const hash = (await hashOf(password, salt)).toString('hex')
  await sync.write(WORKSPACE, (tx) => {
    if (tx.people.get(user)) return // Someone else was quicker.
    tx.people.insert({ id: user })
    tx.passwords.insert({ id: user, salt, hash })
  })
}

/** Checks a password. A name that nobody has yet becomes an account with this one. */
export async function checkOrRegister(user: string, password: string): Promise<boolean> {
  if (!(await storedPassword(user))) await register(user, password)
  const { salt, hash } = (await storedPassword(user))!
  return timingSafeEqual(await hashOf(password, salt), Buffer.from(hash, 'hex'))
}
