'use server'

import { cookies, headers } from 'next/headers'
import { checkOrRegister } from '@/server/accounts'
import { newSession } from '@/server/session'
import { userName } from '@/shared/schema'
import { COOKIES } from '@/shared/session'

/** Resolves to what was wrong, if anything. */
export async function signIn(form: FormData): Promise<string | undefined> {
  const user = String(form.get('user') ?? '').toLowerCase()
  const password = String(form.get('password') ?? '')
  if (!userName.safeParse(user).success) return 'A name has 2 to 40 letters, digits or hyphens.'
  if (password.length < 8) return 'A password has at least 8 characters.'
  if (!(await checkOrRegister(user, password))) return 'That is not the password for this name.'

  const { session, proof, expires } = newSession(user)
  const secure = (await headers()).get('x-forwarded-proto') === 'https'
  const jar = await cookies()
  jar.set(COOKIES.proof, proof, { sameSite: 'lax', secure, expires, httpOnly: true })
  jar.set(COOKIES.session, session, { sameSite: 'lax', secure, expires })
}
