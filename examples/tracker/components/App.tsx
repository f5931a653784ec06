'use client'

import { useEffect } from 'react'
import type { Snapshot } from 'streamdb/server'
import { userOf } from '@/shared/session'
import { useSession } from './session'
import { Shell } from './Shell'
import { SignIn } from './SignIn'

export function App({ served }: { served?: { session: string; snapshot: Snapshot } }) {
  const session = useSession(served?.session)
  const isOutdated = !!served && served.session !== session

  useEffect(() => {
    if (process.env.NODE_ENV === 'production') navigator.serviceWorker.register('/sw.js').catch(console.warn)
  }, [])

  // The HTML still holds the rows of a session that has ended. With the worker there, it can be replaced offline too.
  useEffect(() => {
    if (isOutdated) void navigator.serviceWorker.ready.then(() => location.replace('/'))
  }, [isOutdated])

  if (!session) return <SignIn />
  return <Shell key={session} user={userOf(session)} snapshot={isOutdated ? undefined : served?.snapshot} />
}
