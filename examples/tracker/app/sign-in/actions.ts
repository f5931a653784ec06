'use server'

import { cookies, headers } from 'next/headers'
import { redirect } from 'next/navigation'
import { checkOrRegister } from '@/server/accounts'
import { isName } from '@/server/records'
import { SESSION_COOKIE, SESSION_SECONDS, sessionFor } from '@/server/session'

export async function signIn(_problem: string | undefined, form: FormData): Promise<string | undefined> {
  const user = String(form.get('user') ?? '').toLowerCase()
  const password = String(form.get('password') ?? '')
  if (!isName(user)) return 'A name has 2 to 40 letters, digits or hyphens.'
  if (password.length < 8) return 'A password has at least 8 characters.'
  if (!(await checkOrRegister(user, password))) return 'That is not the password for this name.'
  const secure = (await headers()).get('x-forwarded-proto') === 'https'
  const jar = await cookies()
  jar.set(SESSION_COOKIE, sessionFor(user), {
    httpOnly: true,
    sameSite: 'lax',
    secure,
    maxAge: SESSION_SECONDS,
  })
  redirect('/')
}

export async function signOut(): Promise<void> {
  const jar = await cookies()
  jar.delete(SESSION_COOKIE)
  redirect('/sign-in')
}
