import { describe, expect, test } from 'vitest'
import { edit, onLog } from '../server/support/logs'
import { issue } from '../server/support/world'
import { errorsOf, faults, sleep, until } from '../support'
import { at, inRoom, isPresence, join, presenceRequest, seenBy, untilSees } from './support'

/** An issue is seen by its author, and by the users that its labels name. */
const access = {
  user: (_tx, { user }) => [user],
  rows: { issues: ({ author, labels }) => [author, ...labels] },
}

describe.each(['SQLite', 'Postgres'])('with access, on %s', (kind) => {
  /** On Postgres, ann is on another instance than the rest. */
  async function setUp(options = {}) {
    const log = await onLog(kind)
    const own = log.instance({ access, ...options })
    const other = kind === 'Postgres' ? log.instance({ access, ...options }) : own
    const [near, far] = [await own.listen(), await other.listen()]
    const write = (recipe) => own.handle.write(log.stream, recipe)
    await write((tx) => tx.issues.insert(issue('a', { labels: ['bob'] })))
    const ann = join(near.client('ann'), { initial: { x: 1 } })
    const share = (...labels) => write(edit('a', { labels }))
    return { ...far, log, ann, share, write, handle: own.handle, farHandle: other.handle }
  }

  test('only those who see the row take part, from the moment that they gain or lose it', async () => {
    const { ann, client, front, share, log } = await setUp()
    const [bob, cy] = ['bob', 'cy'].map((user) => join(client(user), { initial: { x: 2 } }))
    await Promise.all([untilSees(bob, ['ann 1']), untilSees(ann, ['bob 2'])])
    await until(() => front.open(isPresence('live')).length === 2)
    expect(seenBy(cy)).toEqual([])

    // These are sooner than a heartbeat.
    await share('cy')
    await Promise.all([
      untilSees(ann, ['cy 2'], 5000),
      untilSees(cy, ['ann 1'], 5000),
      untilSees(bob, [], 5000),
    ])
    ann.set({ x: 3 })
    bob!.set({ x: 4 })
    await untilSees(cy, ['ann 3'])
    await sleep(600)
    expect([seenBy(ann), seenBy(bob), log.errors]).toEqual([['cy 2'], [], []])
  })

  test('a tab that makes no more requests is withdrawn when it loses the row', async () => {
    const { ann, farHandle, share } = await setUp()
    await farHandle(presenceRequest('tell', inRoom({ x: 2 }), { user: 'bob' }))
    await untilSees(ann, ['bob 2'])
    await share()
    await untilSees(ann, [], 5000)
  })

  test('a hidden row is answered as one that does not exist', async () => {
    const { ann, client, farHandle } = await setUp()
    await untilSees(join(client('bob')), ['ann 1'])
    const answer = async (key) =>
      (await farHandle(presenceRequest('poll', inRoom({ x: 9 }, key), { user: 'cy' }))).text()
    expect(await answer('a')).toBe(await answer('missing'))
    expect(seenBy(ann)).toEqual([])
  })

  test('a room opens when its row arrives, and closes when it is deleted', async () => {
    const { client, write, front } = await setUp()
    const [bob, cy] = ['bob', 'cy'].map((user) => join(client(user), { at: at('new'), initial: { x: 2 } }))
    await until(() => front.open(isPresence('live')).length === 2)
    await write((tx) => tx.issues.insert(issue('new', { labels: ['bob', 'cy'] })))
    await Promise.all([untilSees(bob, ['cy 2'], 5000), untilSees(cy, ['bob 2'], 5000)])
    await write((tx) => tx.issues.delete('new'))
    await Promise.all([untilSees(bob, [], 5000), untilSees(cy, [], 5000)])
  })

  test('the whole stream is refused, once, and the other rooms go on', async () => {
    const { client } = await setUp()
    const db = client('bob')
    const [everywhere, inA] = [join(db, { at: undefined, initial: { x: 2 } }), join(db)]
    join(client('ann'), { at: undefined, initial: { x: 3 } })
    await untilSees(inA, ['ann 1'])
    await sleep(600)
    expect(errorsOf(db)).toMatchObject([{ code: 'refused', message: expect.stringContaining('Pass at') }])
    expect(seenBy(everywhere)).toEqual([])
  })

  test.each([{ access }, { access: undefined }])(
    'revoke takes out a user who no longer passes authorize: %#',
    async (options) => {
      const banned = new Set()
      const authorize = ({ headers }) =>
        !banned.has(headers.get('x-user')) && { stream: 'acme', user: headers.get('x-user') }
      const { ann, client, front, handle } = await setUp({ authorize, ...options })
      // With no read of rows, only presence has a request open.
      front.rule(({ method }) => method === 'GET', faults.hang())
      const bob = join(client('bob'), { initial: { x: 2 } })
      await Promise.all([untilSees(bob, ['ann 1']), untilSees(ann, ['bob 2'])])
      await until(() => front.requests.some(({ body, status }) => status && String(body).includes('"read"')))
      banned.add('bob')
      await handle.revoke('bob')
      await Promise.all([untilSees(bob, [], 5000), untilSees(ann, [], 5000)])
    },
  )
})
