'use server'

import { randomUUID } from 'node:crypto'
import { revalidatePath } from 'next/cache'
import { redirect } from 'next/navigation'
import { accountExists } from '@/server/accounts'
import { addProject, removeMember, setRole } from '@/server/projects'
import { requireProject, requireUser } from '@/server/visitor'

type Problem = string | undefined

export async function createProject(_problem: Problem, form: FormData): Promise<Problem> {
  const user = await requireUser()
  const name = String(form.get('name') ?? '').trim()
  if (!name || name.length > 60) return 'A project needs a name of up to 60 characters.'
  const id = randomUUID()
  await addProject(id, name, user)
  revalidatePath('/projects', 'layout')
  redirect(`/projects/${id}`)
}

/** Gives a user a role, or with `none` takes their access away. */
export async function changeAccess(id: string, _problem: Problem, form: FormData): Promise<Problem> {
  const { user: owner, project } = await requireProject(id)
  const user = String(form.get('user') ?? '').toLowerCase()
  const role = form.get('role')
  if (project.role !== 'owner') return 'Only the owner can change who has access.'
  if (user === owner) return 'The owner’s own access cannot change.'
  if (!(await accountExists(user))) return `Nobody has the name “${user}”.`
  if (role === 'member' || role === 'guest') await setRole(id, user, role)
  else if (role === 'none') await removeMember(id, user)
  else return 'Pick a role.'
  revalidatePath(`/projects/${id}/members`)
}
