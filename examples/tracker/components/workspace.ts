import { createContext, use } from 'react'
import { eq, indexedDBStorage } from 'streamdb'
import { useLiveQuery, useStreamDB } from 'streamdb/react'
import type { Snapshot } from 'streamdb/server'
import { mutators } from '@/shared/mutators'
import { state } from '@/shared/schema'

/** One database has all of a user's projects, so each of them opens offline. */
export function useDatabase(user: string, initialSnapshot: Snapshot | undefined) {
  return useStreamDB(
    {
      streamOptions: { url: '/api/sync' },
      server: true,
      user,
      state,
      mutators,
      context: { user, onServer: false },
      storage: indexedDBStorage('tracker'),
      initialSnapshot,
    },
    [user],
  )
}

export type Database = ReturnType<typeof useDatabase>

export const WorkspaceContext = createContext<{ db: Database; user: string } | undefined>(undefined)

export const useWorkspace = () => use(WorkspaceContext)!

/** The user's projects, each with their role in it. Roles are rows, so the controls follow a change at once. */
export function useProjects() {
  const { db, user } = useWorkspace()
  return useLiveQuery((q) =>
    q
      .from({ member: db.collections.members })
      .innerJoin({ project: db.collections.projects }, ({ member, project }) =>
        eq(member.project, project.id),
      )
      .where(({ member }) => eq(member.user, user))
      .orderBy(({ member }) => member._firstSeq) // In the order of joining, so that the first stays first.
      .select(({ member, project }) => ({ id: project.id, name: project.name, role: member.role })),
  ).data
}

export type OwnProject = ReturnType<typeof useProjects>[number]

export function useMembers(project: string) {
  const { db } = useWorkspace()
  return useLiveQuery((q) =>
    q
      .from({ member: db.collections.members })
      .where(({ member }) => eq(member.project, project))
      .orderBy(({ member }) => member.user),
  ).data
}

/** With these options each keystroke is shown and saved at once, and a run of them is sent as one write. */
export const typing = (key: string) => ({ debounce: { key, ms: 500 } })
