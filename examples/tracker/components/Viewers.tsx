import { usePresence } from 'streamdb/presence/react'
import { z } from 'zod'
import { Avatar } from './Avatar'
import { useWorkspace } from './workspace'

/** Who else has this issue open. Being there is all that they share, and the server says who they are. */
export function Viewers({ issueId }: { issueId: string }) {
  const { db, user } = useWorkspace()
  const { peers } = usePresence(db, {
    schema: z.object({}),
    initial: {},
    at: { collection: 'issues', key: issueId },
  })
  const others = new Set(peers.map((peer) => peer.user).filter((other) => other !== user))
  return (
    <span className="viewers">
      {[...others].map((other) => (
        <Avatar key={other} user={other} label={`${other} is looking`} />
      ))}
    </span>
  )
}
