import { createPresence } from 'streamdb/presence'
import { z } from 'zod'
import { onCleanup, until } from '../support'

export const cursor = z.object({ x: z.number() })
export const at = (key) => ({ collection: 'issues', key })

export function join(db, options = {}) {
  const presence = createPresence<any, any>(db, { schema: cursor, at: at('a'), ...options })
  onCleanup(presence.close)
  return presence
}

/** Such as `['ann 1']`. */
export const seenBy = ({ peers }) => peers.toArray.map(({ user, state }) => `${user} ${state.x}`).sort()

export const untilSees = (presence, expected, timeoutMs = 15_000) =>
  until(() => seenBy(presence).join() === expected.join(), { timeoutMs })

export const isPresence = (kind?) => (request) =>
  kind ? request.query.presence === kind : 'presence' in request.query

/** A request as a tab would make it, for a handler to be called with. */
export function presenceRequest(kind, statement, { user = 'ann', ...init }: any = {}) {
  return new Request(`http://app.test/sync?presence=${kind}`, {
    method: 'POST',
    headers: { 'content-type': 'application/json', ...(user && { 'x-user': user }) },
    body: JSON.stringify({ tab: 'tab', seq: 1, ...statement }),
    ...init,
  })
}

export const inRoom = (state?, key = 'a') => ({ rooms: [{ path: ['', 'issues', key], state }] })
