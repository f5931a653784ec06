import { indexedDBStorage } from 'streamdb'
import { useStreamDB } from 'streamdb/react'
import { USER_HEADER } from '@/shared/access'
import type { Project } from '@/shared/access'
import { mutators } from '@/shared/mutators'
import { state } from '@/shared/schema'
import type { sync } from '@/server/sync'

export type Snapshot = Awaited<ReturnType<typeof sync.snapshot>>

export const storeNameOf = (user: string) => `tracker:${user}`
export const syncUrlOf = (project: string) => `/api/sync/${project}`

export function databaseOptions(user: string, { id, role }: Project) {
  return {
    streamOptions: { url: syncUrlOf(id), headers: { [USER_HEADER]: user } },
    server: true as const,
    state,
    mutators,
    context: { user, role, onServer: false },
    storage: indexedDBStorage(storeNameOf(user)),
  }
}

export function useProjectDB(user: string, project: Project, initialSnapshot: Snapshot) {
  const options = { ...databaseOptions(user, project), initialSnapshot }
  return useStreamDB(options, [user, project.id, project.role])
}

/** What the parts of a project's page share. */
export interface Workspace {
  db: ReturnType<typeof useProjectDB>
  user: string
  role: Project['role']
}

/** Mutators are pure, so a new row's id and time come in with the arguments. */
export const newRow = () => ({ id: crypto.randomUUID(), createdAt: new Date().toISOString() })
