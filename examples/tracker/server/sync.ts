import { createSyncHandler } from 'streamdb/server'
import type { SyncHandler } from 'streamdb/server'
import { mutators } from '../shared/mutators'
import type { Context } from '../shared/mutators'
import { state } from '../shared/schema'
import type { State } from '../shared/schema'
import { userOf } from '../shared/session'
import { access, allow } from './access'
import { openLog, WORKSPACE } from './log'
import { notify } from './notifications'
import { sessionOf } from './session'

export type Sync = SyncHandler<typeof mutators, Context, State>

export const contextOf = (user: string): Context => ({ user, onServer: true })

export const sync: Sync = createSyncHandler({
  state,
  mutators,
  log: openLog(),
  authorize(request) {
    const session = sessionOf(request.headers)
    if (session) return { stream: WORKSPACE, user: userOf(session), context: contextOf(userOf(session)) }
  },
  access,
  allow,
  effects: { notify: (write) => notify(sync, write) },
})
