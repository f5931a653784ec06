import type { ReactNode } from 'react'
import { Sidebar } from '@/components/Sidebar'
import { projectsOf } from '@/server/projects'
import { requireUser } from '@/server/visitor'

export default async function ProjectsLayout({ children }: { children: ReactNode }) {
  const user = await requireUser()
  return (
    <div className="shell">
      <Sidebar user={user} projects={await projectsOf(user)} />
      {children}
    </div>
  )
}
