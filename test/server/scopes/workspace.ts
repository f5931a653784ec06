// A workspace with projects, drafts and comments, on any log.
import { createStateSchema, defineMutators, WriteRefusedError } from 'streamdb/schema'
import { z } from 'zod'
import { plainRows } from '../../support'
import { meter, onLog } from '../support/logs'
import { clientOf, readRequest } from '../support/world'

const collections = {
  members: { schema: z.object({ id: z.string(), user: z.string(), project: z.string() }) },
  issues: {
    schema: z.object({
      id: z.string(),
      project: z.string(),
      title: z.string(),
      author: z.string().default('ann'),
      draft: z.boolean().default(false),
      sharedWith: z.array(z.string()).default([]),
    }),
  },
  comments: { schema: z.object({ id: z.string(), issueId: z.string(), text: z.string() }) },
  likes: { schema: z.object({ id: z.string(), commentId: z.string() }) },
  invites: { schema: z.object({ id: z.string(), project: z.string() }) },
}

export const stateWith = (more = {}): any =>
  createStateSchema(
    Object.fromEntries(
      Object.entries(collections).map(([type, rest]) => [type, { ...rest, type, primaryKey: 'id', ...more }]),
    ),
  )

export const state = stateWith()

export const mutators = defineMutators(state, {
  join: {
    privileged: true,
    run(tx, code, { user }) {
      const invite = tx.invites.get(code)
      if (!invite) throw new WriteRefusedError('There is no such invitation.')
      tx.members.insert(member(user, invite.project))
      tx.invites.delete(code)
    },
  },
  /** Writes down what it can see. */
  tally: {
    run(tx, { id, peek }, { user }) {
      const title = `${tx.issues.find({}).length} issues, and ${tx.issues.get(peek)?.title ?? 'nothing'}`
      tx.issues.insert({ id, project: '', title, author: user, draft: true })
    },
  },
  upsert: { run: (tx, [name, row]) => tx[name].upsert(row) },
  remove: { run: (tx, [name, key]) => tx[name].delete(key) },
})

export const access = {
  user: (tx, { user }) => [
    `user:${user}`,
    ...tx.members.find({ user }).map((row) => `project:${row.project}`),
  ],
  rows: {
    members: (row) => `project:${row.project}`,
    issues: (row) =>
      row.draft
        ? `user:${row.author}`
        : [`project:${row.project}`, ...row.sharedWith.map((user) => `user:${user}`)],
    comments: { parent: 'issues', field: 'issueId' },
    likes: { parent: 'comments', field: 'commentId' },
  },
}

export const member = (user, project) => ({ id: `${user} in ${project}`, user, project })
export const issue = (id, project, more = {}) => ({ id, project, title: `title of ${id}`, ...more })
export const comment = (id, issueId) => ({ id, issueId, text: `text of ${id}` })

/** A recipe that upserts these rows, given by collection. */
export const put = (rows: Record<string, any[]>) => (tx) => {
  for (const [name, list] of Object.entries(rows)) for (const row of list) tx[name].upsert(row)
}
export const change = (id, fields) => (tx) => tx.issues.update(id, (row) => void Object.assign(row, fields))

export const keysOf = (db, name = 'issues') =>
  plainRows(db.collections[name])
    .map(({ id }) => id)
    .sort()

/** Ann is in `open` and `secret`, and Gus, a guest, only in `open`. Whatever Gus may not see is named SECRET. */
export const SEED = {
  members: [member('ann', 'open'), member('ann', 'SECRET'), member('gus', 'open')],
  issues: [issue('a', 'open'), issue('SECRET-1', 'SECRET'), issue('SECRET-draft', 'open', { draft: true })],
  comments: [comment('a1', 'a'), comment('SECRET-c', 'SECRET-1')],
  likes: [{ id: 'SECRET-like', commentId: 'SECRET-c' }],
  invites: [{ id: 'SECRET-code', project: 'SECRET' }],
}

const SITE = 'http://app.test'

export async function workspace(kind, seed: Record<string, any[]> = SEED) {
  const log = await onLog(kind)
  const banned = new Set<string>()
  const authorize = (request) => {
    const user = request.headers.get('x-user')
    return !banned.has(user) && user && { stream: log.stream, user, context: { user } }
  }

  function instance(options = {}) {
    const started = log.instance({ state, mutators, access, authorize, allow: () => true, ...options })
    const { handle } = started
    /** A device behind a proxy of its own. `sent` has all that its reads were given. */
    async function device(user, more = {}) {
      const { front } = await started.listen()
      const sent = meter(front)
      // A store belongs to a URL, so every instance has the same one, as behind a load balancer.
      const viaFront = (url, init) => fetch(String(url).replace(SITE, front.url), init)
      const open = () => clientOf(`${SITE}/sync`, user, { state, mutators, ...more }, viaFront)
      const db = open()
      await db.preload()
      return { db, sent, front, open }
    }
    async function read(user, query) {
      const response = await handle(readRequest(query, { user }))
      const text = await response.text()
      const offset = response.headers.get('stream-next-offset')
      return {
        status: response.status,
        text,
        offset,
        events: response.status === 200 ? JSON.parse(text) : [],
      }
    }
    return { ...started, device, read, write: (recipe) => handle.write(log.stream, recipe) }
  }

  const first = instance()
  await first.write(put(seed))
  return { ...log, ...first, instance, banned }
}
