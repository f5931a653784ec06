import { ProjectView } from '@/components/ProjectView'
import { streamOf } from '@/server/projects'
import { sync } from '@/server/sync'
import { requireProject } from '@/server/visitor'

export default async function ProjectPage({ params }: PageProps<'/projects/[project]'>) {
  // `snapshot` does not call `authorize`, so access is checked here.
  const { user, project } = await requireProject((await params).project)
  const snapshot = await sync.snapshot(streamOf(project.id), { user })
  return <ProjectView key={`${user} ${project.id}`} user={user} project={project} snapshot={snapshot} />
}
