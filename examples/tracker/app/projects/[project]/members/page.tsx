import Link from 'next/link'
import { ActionForm } from '@/components/ActionForm'
import { Avatar } from '@/components/Avatar'
import { membersOf } from '@/server/projects'
import { requireProject } from '@/server/visitor'
import { changeAccess } from '../../actions'

export default async function MembersPage({ params }: PageProps<'/projects/[project]/members'>) {
  const { project } = await requireProject((await params).project)
  const change = changeAccess.bind(null, project.id)
  const isOwner = project.role === 'owner'
  return (
    <main className="sheet">
      <Link href={`/projects/${project.id}`}>← {project.name}</Link>
      <h1>Members</h1>
      <p className="muted">Members can write, and guests can only read.</p>
      <ul className="members">
        {(await membersOf(project.id)).map(({ user, role }) => (
          <li key={user} className="row">
            <Avatar user={user} />
            <strong>{user}</strong>
            <span className="muted grow">{role}</span>
            {isOwner && role !== 'owner' && (
              <ActionForm action={change} className="row">
                <input type="hidden" name="user" value={user} />
                <button name="role" value={role === 'guest' ? 'member' : 'guest'}>
                  Make {role === 'guest' ? 'member' : 'guest'}
                </button>
                <button name="role" value="none" className="danger" aria-label={`Remove ${user}`}>
                  Remove
                </button>
              </ActionForm>
            )}
          </li>
        ))}
      </ul>
      {isOwner && (
        <ActionForm action={change} className="row">
          <input className="grow" name="user" aria-label="User name" placeholder="User name" required />
          <select name="role" aria-label="Role">
            <option>member</option>
            <option>guest</option>
          </select>
          <button className="primary">Add</button>
        </ActionForm>
      )}
    </main>
  )
}
