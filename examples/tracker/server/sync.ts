import { isDeepStrictEqual } from 'node:util'
import { createSyncHandler } from 'streamdb/server'
import { USER_HEADER } from '../shared/access'
import { mutators } from '../shared/mutators'
import { state } from '../shared/schema'
import { openLog } from './log'
import { findProject, streamOf } from './projects'
import { userOf } from './session'

/** Members edit an issue's other fields freely. These change only through the mutators. */
const GUARDED = ['number', 'voters', 'author', 'createdAt'] as const

export const sync = createSyncHandler({
  state,
  mutators,
  log: openLog(),
  limits: { liveMs: 10_000 }, // How soon a reader finds out that their access has ended.
  async authorize(request) {
    const user = userOf(request.headers)
    if (!user || user !== request.headers.get(USER_HEADER)) return undefined
    const project = await findProject(new URL(request.url).pathname.split('/').at(-1)!, user)
    if (!project) return false
    const { id, role } = project
    return { stream: streamOf(id), user, context: { user, role, onServer: true }, readOnly: role === 'guest' }
  },
  allow: (change) =>
    change.collection === 'issues' &&
    change.operation === 'update' &&
    GUARDED.every((field) => isDeepStrictEqual(change.before?.[field], change.after?.[field])),
})
