'use client'

import Link from 'next/link'
import { useParams } from 'next/navigation'
import { useEffect } from 'react'
import { deleteStore } from 'streamdb'
import { signOut } from '@/app/sign-in/actions'
import type { Project } from '@/shared/access'
import { Avatar } from './Avatar'
import { storesOf, tidyStores } from './stores'

export function Sidebar({ user, projects }: { user: string; projects: Project[] }) {
  const { project: openProject } = useParams<{ project?: string }>()

  useEffect(() => {
    const tidy = () => void tidyStores(user, projects, openProject)
    tidy()
    addEventListener('online', tidy)
    return () => removeEventListener('online', tidy)
  }, [user, projects, openProject])

  async function leave() {
    const stores = await storesOf(user)
    const hasUnsent = stores.some(({ unsentWrites }) => unsentWrites !== 0)
    if (hasUnsent && !confirm('Some changes have not been sent. Sign out and lose them?')) return
    await Promise.all(stores.map((store) => deleteStore(store, { force: true })))
    await signOut()
  }

  return (
    <aside className="sidebar">
      <p className="brand">Tracker</p>
      <nav aria-label="Projects">
        {projects.map(({ id, name }) => (
          <Link key={id} href={`/projects/${id}`} aria-current={id === openProject ? 'page' : undefined}>
            {name}
          </Link>
        ))}
        <Link href="/projects" className="muted">
          + New project
        </Link>
      </nav>
      <form action={leave} className="row">
        <Avatar user={user} />
        <strong className="grow">{user}</strong>
        <button className="quiet">Sign out</button>
      </form>
    </aside>
  )
}
