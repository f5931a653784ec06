import { expect, test } from 'vitest'
import { onLog } from '../server/support/logs'
import { faults, until } from '../support'
import { isPresence, join, untilSees } from './support'

/** Two ways to one handler, so that a fault on `far` meets only its own tabs. */
async function setUp() {
  const { listen } = (await onLog('SQLite')).instance()
  const [near, far] = [await listen(), await listen()]
  const holdsLiveRead = () => far.front.requests.some(({ body, status }) => status && body.includes('"read"'))
  return { near, far, holdsLiveRead }
}

test('only the leave outlives close(), and it ends though nothing answers', async () => {
  const { near, far, holdsLiveRead } = await setUp()
  const db = far.client('ann')
  join(db, { initial: { x: 1 } })
  await Promise.all([untilSees(join(near.client('bob')), ['ann 1']), until(holdsLiveRead)])
  far.front.rule(isPresence(), faults.hang())
  await db.close()
  await expect.poll(() => far.front.open().map(({ query }) => query.presence)).toEqual(['leave'])
  await until(() => !far.front.open().length, { timeoutMs: 30_000 })
})
