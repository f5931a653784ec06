import type { Project, Role } from '../shared/access'
import * as records from './records'

/** Each project has a stream of its own, because the stream is the unit of read access. */
export const streamOf = (project: string) => `projects/${project}`

const memberKey = (project: string, user: string) => ['projects', project, 'members', user]
const roleIn = (project: string, user: string) =>
  records.get(memberKey(project, user)) as Promise<Role | undefined>

/** Gives nothing for a project that this user may not see. */
export async function findProject(id: string, user: string): Promise<Project | undefined> {
  const [name, role] = await Promise.all([records.get(['projects', id, 'name']), roleIn(id, user)])
  return name && role ? { id, name, role } : undefined
}

export async function projectsOf(user: string): Promise<Project[]> {
  const projects = await Promise.all((await records.list(['projects'])).map((id) => findProject(id, user)))
  return projects.filter((project) => !!project).sort((a, b) => a.name.localeCompare(b.name))
}

/** Resolves to false if the id is taken. */
export async function addProject(id: string, name: string, owner: string): Promise<boolean> {
  const isNew = await records.add(['projects', id, 'name'], name)
  if (isNew) await setRole(id, owner, 'owner')
  return isNew
}

export async function membersOf(project: string) {
  const users = await records.list(['projects', project, 'members'])
  return Promise.all(users.map(async (user) => ({ user, role: await roleIn(project, user) })))
}

export const setRole = (project: string, user: string, role: Role) =>
  records.put(memberKey(project, user), role)

export const removeMember = (project: string, user: string) => records.remove(memberKey(project, user))
