import { useLiveQuery } from 'streamdb/react'
import { Avatar } from './Avatar'
import { Link } from './route'
import { useMembers, useWorkspace } from './workspace'
import type { OwnProject } from './workspace'

type GivenRole = 'member' | 'guest'

const ROLE_OPTIONS = ['member', 'guest'].map((role) => <option key={role}>{role}</option>)

export function Members({ project }: { project: OwnProject }) {
  const { db } = useWorkspace()
  const members = useMembers(project.id)
  const { data: people } = useLiveQuery(db.collections.people)
  const others = people.map(({ id }) => id).filter((id) => !members.some(({ user }) => user === id))
  const isOwner = project.role === 'owner'

  const setRole = (user: string, role?: GivenRole) =>
    void db.mutate.setRole({ project: project.id, user, role })
  const add = (form: FormData) => setRole(form.get('user') as string, form.get('role') as GivenRole)
  const remove = (user: string) => confirm(`Remove ${user} from ${project.name}?`) && setRole(user)

  return (
    <section className="sheet">
      <Link to={{ project: project.id }}>← {project.name}</Link>
      <h1>Members</h1>
      <p className="muted">Members can write, and guests can only read.</p>
      <ul className="lines">
        {members.map(({ user, role }) => (
          <li key={user} className="row">
            <Avatar user={user} />
            <strong className="grow">{user}</strong>
            {isOwner && role !== 'owner' ? (
              <>
                <select
                  aria-label={`Role of ${user}`}
                  value={role}
                  onChange={({ target }) => setRole(user, target.value as GivenRole)}
                >
                  {ROLE_OPTIONS}
                </select>
                <button className="danger" aria-label={`Remove ${user}`} onClick={() => remove(user)}>
                  Remove
                </button>
              </>
            ) : (
              <span className="muted">{role}</span>
            )}
          </li>
        ))}
      </ul>
      {isOwner && others.length > 0 && (
        <form action={add} className="row">
          <select className="grow" name="user" aria-label="Person" required>
            <option value="">Add someone…</option>
            {others.sort().map((user) => (
              <option key={user}>{user}</option>
            ))}
          </select>
          <select name="role" aria-label="Their role">
            {ROLE_OPTIONS}
          </select>
          <button className="primary">Add</button>
        </form>
      )}
    </section>
  )
}
