import { redirect } from 'next/navigation'
import { projectsOf } from '@/server/projects'
import { requireUser } from '@/server/visitor'

export default async function HomePage() {
  const [first] = await projectsOf(await requireUser())
  redirect(first ? `/projects/${first.id}` : '/projects')
}
