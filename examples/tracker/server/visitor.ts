import { headers } from 'next/headers'
import { notFound, redirect } from 'next/navigation'
import { findProject } from './projects'
import { userOf } from './session'

/** Reading the headers also makes Next.js render the page for each request, and never cache it. */
export async function requireUser(): Promise<string> {
  return userOf(await headers()) ?? redirect('/sign-in')
}

export async function requireProject(id: string) {
  const user = await requireUser()
  return { user, project: (await findProject(id, user)) ?? notFound() }
}
