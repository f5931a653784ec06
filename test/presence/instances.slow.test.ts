import { postgresLog } from 'streamdb/postgres'
import { expect, test } from 'vitest'
import { z } from 'zod'
import { onLog } from '../server/support/logs'
import { clientOf, issue } from '../server/support/world'
import { anyRequest, faults, onCleanup, sleep, until } from '../support'
import { at, inRoom, join, presenceRequest, seenBy, untilSees } from './support'

const anything = z.looseObject({ x: z.number() })

async function twoInstances(options = {}) {
  const log = await onLog('Postgres')
  const instances = [log.instance(options), log.instance(options)]
  const [first, second] = await Promise.all(instances.map(({ listen }) => listen()))
  return { log, instances, first: first!, second: second! }
}

test('peers on two instances see each other, and one that starts later is told at once', async () => {
  const { log, first, second } = await twoInstances()
  const ann = join(first.client('ann'), { initial: { x: 1 } })
  await untilSees(join(first.client('watcher')), ['ann 1'])
  await first.client('reader').preload()
  const tables = await log.dump()
  // This is sooner than a heartbeat.
  const bob = join(second.client('bob'), { initial: { x: 2 } })
  await Promise.all([untilSees(bob, ['ann 1'], 5000), untilSees(ann, ['bob 2'], 5000)])
  for (let x = 2; x <= 100; x++) ann.set({ x })
  await untilSees(bob, ['ann 100'], 5000)
  ann.close()
  await untilSees(bob, [], 5000)
  expect([await log.dump(), log.errors]).toEqual([tables, []])
})

test('a leave may reach an instance that knows nothing of its stream', async () => {
  const { first, instances } = await twoInstances()
  const bob = join(first.client('bob'))
  await instances[0]!.handle(presenceRequest('tell', inRoom({ x: 1 })))
  await untilSees(bob, ['ann 1'])
  // It is repeated, since the first instance may not be listening yet. The lease is longer than this wait.
  await until(async () => {
    await instances[1]!.handle(presenceRequest('leave', { seq: 2 }, { user: null }))
    return !bob.peers.size
  })
})

test('the largest states in the longest rooms cross, whatever they need escaped', async () => {
  const { log, first, second } = await twoInstances()
  const [ann, bob] = [first.client('ann'), second.client('bob')]
  const texts = ['"'.repeat(2035), '€'.repeat(1355), '\0\ud800'.repeat(335)]
  const roomOf = (x) => ({ schema: anything, at: at(`${x}${'\\'.repeat(500)}`) })
  const rooms = texts.map((_, x) => join(bob, roomOf(x)))
  texts.forEach((text, x) => join(ann, { ...roomOf(x), initial: { x, text } }))
  await until(() => rooms.every(({ peers }) => peers.size))
  expect(rooms.map(({ peers }) => peers.toArray[0]?.state.text)).toEqual(texts)
  expect(log.errors).toEqual([])
})

/** Keeps the pool's notifications from the database until `release()`, and notes what each statement carries. */
function holdNotifications(pool) {
  const statements: string[] = []
  let release!: () => void
  const released = new Promise<void>((resolve) => (release = resolve))
  onCleanup(release)
  pool.on('connect', (client) => {
    const query = client.query.bind(client)
    client.query = async (text, values) => {
      if (String(values).includes('"presence:')) {
        statements.push(String(values))
        await released
      }
      return query(text, values)
    }
  })
  return { statements, release }
}

test('with a slow database, presence takes one connection for all streams, and skips states', async () => {
  const log = await onLog('Postgres')
  const pool = log.newPool()
  const { statements, release } = holdNotifications(pool)
  const authorize = ({ headers }) => {
    const user = headers.get('x-user')
    return { user, stream: user.startsWith('stranger') ? user : log.stream }
  }
  const { handle } = log.instance({ log: postgresLog(pool), authorize })
  const tell = (user, x) =>
    handle(presenceRequest('tell', { ...inRoom({ x, stroke: 'p'.repeat(3500) }), seq: x }, { user }))
  const bob = join((await log.instance().listen()).client('bob'))
  await tell('ann', 1)
  await until(() => statements.length)

  for (let x = 2; x <= 10; x++) {
    for (const user of ['ann', 'cy', 'stranger1', 'stranger2']) await tell(user, x)
    // Each round has time for a flush of its own.
    await sleep(20)
  }
  expect(statements).toHaveLength(1)
  await handle.write(log.stream, (tx) => tx.issues.insert(issue('a')))
  release()
  await untilSees(bob, ['ann 10', 'cy 10'])
  expect(statements[1]?.match(/"x":\d+/g)).toEqual(Array(4).fill('"x":10'))
})

test('with each request sent to another instance, states stay in order and nobody flickers', async () => {
  const { first, second } = await twoInstances({ limits: { liveMs: 1100 } })
  let requests = 0
  const balance = (url, init) =>
    fetch(requests++ % 2 ? url : url.replace(first.front.url, second.front.url), init)
  const [ann, bob] = ['ann', 'bob'].map((user) =>
    join(clientOf(`${first.front.url}/sync`, user, {}, balance)),
  )
  const seen: unknown[] = []
  bob!.peers.subscribeChanges((changes) =>
    seen.push(...changes.map(({ type, value }) => (type === 'delete' ? type : value.state.x))),
  )
  for (let x = 1; x <= 40; x++) {
    ann!.set({ x })
    await untilSees(bob, [`ann ${x}`], 5000)
  }
  expect(seen).toEqual(Array.from({ length: 40 }, (_, index) => index + 1))
})

test('a tab that dies in silence is gone within 30 s, and comes back, while an idle one stays', async () => {
  const { first, second, instances } = await twoInstances()
  const third = await instances[0]!.listen()
  const ann = join(third.client('ann'), { initial: { x: 1 } })
  join(first.client('idle'), { initial: { x: 0 } })
  const bob = join(second.client('bob'), { initial: { x: 2 } })
  await Promise.all([untilSees(bob, ['ann 1', 'idle 0']), untilSees(ann, ['bob 2', 'idle 0'])])
  const left: string[] = []
  const note = (changes) =>
    left.push(...changes.filter(({ type }) => type === 'delete').map(({ value }) => value.user))
  bob.peers.subscribeChanges(note, { includeInitialState: true })

  third.front.rule(anyRequest, faults.hang())
  third.front.silenceOpen()
  await Promise.all([untilSees(bob, ['idle 0'], 30_000), untilSees(ann, [], 30_000)])
  third.front.clearRules()
  await Promise.all([untilSees(bob, ['ann 1', 'idle 0']), untilSees(ann, ['bob 2', 'idle 0'])])
  expect([left, seenBy(bob)]).toEqual([['ann'], ['ann 1', 'idle 0']])
})
