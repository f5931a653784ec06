import { headers } from 'next/headers'
import { App } from '@/components/App'
import { WORKSPACE } from '@/server/log'
import { sessionOf } from '@/server/session'
import { contextOf, sync } from '@/server/sync'
import { userOf } from '@/shared/session'

/** The only page. It has the user's rows in its HTML, and the device renders every screen after that. */
export default async function Page() {
  const session = sessionOf(await headers())
  if (!session) return <App />
  const user = userOf(session)
  const snapshot = await sync.snapshot(WORKSPACE, { user, context: contextOf(user) })
  return <App served={{ session, snapshot }} />
}
