import { expect, test } from 'vitest'
import { onLog } from '../server/support/logs'
import { faults, sleep, until } from '../support'
import { at, isPresence, join, untilSees } from './support'

/** Two ways to one handler, so that a fault on `far` meets only its own tabs. */
async function setUp() {
  const { listen } = (await onLog('SQLite')).instance()
  const [near, far] = [await listen(), await listen()]
  const holdsLiveRead = () => far.front.requests.some(({ body, status }) => status && body.includes('"read"'))
  return { near, far, holdsLiveRead }
}

test('a reader that falls behind skips the states that wait in buffers', async () => {
  const { near, far, holdsLiveRead } = await setUp()
  // The handler sees no sign of it: events leave at once, and then wait here.
  let [gate, open] = [Promise.resolve(), () => {}]
  async function* trickle(chunks) {
    for await (const chunk of chunks) {
      for (const event of String(chunk).split(/(?<=\n\n)/)) {
        await gate
        yield Buffer.from(event)
        await sleep(100)
      }
    }
  }
  far.front.rule(isPresence('live'), faults.mapBody(trickle))
  const ann = join(near.client('ann'), { initial: { x: 0 } })
  const [bob, cy] = [join(far.client('bob')), join(near.client('cy'))]
  await Promise.all([untilSees(bob, ['ann 0']), until(holdsLiveRead)])
  const seen: number[] = []
  bob.peers.subscribeChanges((changes) => seen.push(...changes.map(({ value }) => value.state.x)))

  gate = new Promise((resolve) => (open = resolve))
  for (let x = 1; x <= 40; x++) {
    ann.set({ x })
    await untilSees(cy, [`ann ${x}`])
  }
  open()
  await untilSees(bob, ['ann 40'])
  expect(seen.length).toBeLessThan(20)
})

test('a peer on a slow link stays in one room while it opens another', async () => {
  const { near, far, holdsLiveRead } = await setUp()
  const [ann, bob] = [far.client('ann'), near.client('bob')]
  const [annInA, inA, inB] = [join(ann, { initial: { x: 1 } }), join(bob), join(bob, { at: at('b') })]
  await Promise.all([untilSees(inA, ['ann 1']), until(holdsLiveRead)])
  const changes: string[] = []
  inA.peers.subscribeChanges((all) => changes.push(...all.map(({ type }) => type)), {
    includeInitialState: true,
  })

  // This is longer than the handler waits for a tab whose live read has broken off.
  far.front.rule(isPresence(), faults.delay(1500))
  join(ann, { at: at('b'), initial: { x: 2 } })
  await untilSees(inB, ['ann 2'])
  annInA.set({ x: 3 })
  await untilSees(inA, ['ann 3'])
  expect(changes).toEqual(['insert', 'update'])
})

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
