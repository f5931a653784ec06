// What happens to a call before it runs: `before`, and what this instance does not know.
import { defineMutators, WriteRefusedError } from 'streamdb/schema'
import { describe, expect, test } from 'vitest'
import { z } from 'zod'
import { until } from '../support'
import { mutators as common, state } from './support/app.mjs'
import { onLog } from './support/logs'
import { call, clientOf, insert, issue, plain } from './support/world'

const mutators = {
  ...common,
  ...defineMutators(state, {
    summarise: {
      args: z.object({ id: z.string().trim() }),
      run: (tx, { id }, { user, summary = 'Pending' }) =>
        tx.issues.insert(issue(id, { title: summary, author: user })),
    },
  }),
}
const numbered = (...writes) => writes.map((write, at) => ({ ...write, n: [[at + 1, at + 1]] }))

describe('before', () => {
  test('adds to the context, and holds up no other push', async () => {
    const { instance, stream } = await onLog('a URL')
    const seen: unknown[] = []
    let release
    const summarise = (...given) => (seen.push(given), new Promise((resolve) => (release = resolve)))
    const { push, rows, handle } = instance({ mutators, before: { summarise } })
    const write = call('summarise', { id: ' a ' })
    const slow = push([write])
    await until(() => release)
    expect((await push([call('count', 'n')])).status).toBe(200)
    release({ summary: 'From the model' })
    await slow
    await handle.mutate(stream, 'summarise', { id: 'b' }, { user: 'robot' })
    expect(seen).toEqual([
      [{ id: 'a' }, { id: write.id, stream, user: 'ann', context: { user: 'ann', onServer: true } }],
    ])
    expect(await rows()).toMatchObject({
      a: { title: 'From the model', author: 'ann' },
      b: { title: 'Pending' },
    })
  })

  test('refuses with a WriteRefusedError, but not a write that has landed', async () => {
    let isOver = false
    const summarise = () => void (isOver && assertQuota())
    const assertQuota = () => {
      throw new WriteRefusedError('Over your quota.')
    }
    const { push } = (await onLog('a URL')).instance({ mutators, before: { summarise } })
    const writes = numbered(...['a', 'b'].map((id) => call('summarise', { id })), call('count', 'n'))
    await push([writes[0]], { id: 'w' })
    isOver = true
    expect(await push(writes, { id: 'w', seq: 1 })).toMatchObject({
      applied: [writes[0].id, writes[2].id],
      refused: [[writes[1].id, 'Over your quota.']],
    })
  })

  test('is asked again before it refuses a call that builds on an earlier one of its push', async () => {
    const { instance, stream } = await onLog('a URL')
    async function close({ id }) {
      if (!(await handle.read(stream, (tx) => tx.issues.get(id))))
        throw new WriteRefusedError('No such issue.')
    }
    const { handle, listen, rows } = instance({ before: { close } })
    const db = (await listen()).client('ann')
    await db.preload()
    db.pause()
    db.mutate.open({ id: 'a', title: 'a' })
    const closed = db.mutate.close({ id: 'a' })
    db.resume()
    await closed.confirmed
    expect(await rows()).toEqual({})
  })

  test('keeps a write queued after any other error, in order, and tells the client nothing of it', async () => {
    const { instance, errors } = await onLog('a URL')
    const summarise = () => (errors.length < 2 ? Promise.reject(new Error('hunter2')) : { summary: 'Done' })
    const { listen, rows } = instance({ mutators, before: { summarise } })
    const db = (await listen()).client('ann', { mutators })
    await db.preload()
    db.mutate.count('n')
    db.mutate.summarise({ id: 'a' })
    await db.write((tx) => tx.issues.update('a', (row) => void (row.done = true))).confirmed
    expect([(await rows()).a, (await rows('counter')).n.last]).toMatchObject([
      { title: 'Done', done: true },
      1,
    ])
    expect(errors.map(({ message }) => message)).toEqual(Array(2).fill('before.summarise failed: hunter2'))
  })
})

describe('a call of an unknown mutator', () => {
  test('waits for an instance that has it, and lets the writes before it land', async () => {
    const { instance, errors } = await onLog('a URL')
    const [old, next] = [instance(), instance({ mutators })]
    const writes = numbered(call('count', 'n'), call('summarise', { id: 'a' }), call('count', 'n'))
    expect(await old.push(writes, { id: 'w' })).toMatchObject({ applied: [writes[0].id], refused: [] })
    const rest = [writes.slice(1), { id: 'w', seq: 1 }] as const
    expect(await old.push(...rest)).toMatchObject({
      status: 503,
      text: expect.stringContaining('"summarise"'),
    })
    expect((await next.push(...rest)).receipt.applied).toEqual([[1, 3]])
    expect((await old.push(...rest)).receipt.applied).toEqual([[1, 3]])
    expect(errors).toMatchObject([{ message: expect.stringContaining('"summarise"') }])
  })

  test('holds all of a push that has no numbers', async () => {
    const { push, rows } = (await onLog('a URL')).instance()
    expect((await push([call('count', 'n'), call('constructor')])).status).toBe(503)
    expect(await rows('counter')).toEqual({})
  })

  test('fails in the end, by name, and blocks no outbox', async () => {
    const { listen } = (await onLog('a URL')).instance({ limits: { unknownMutatorMs: 200 } })
    const db = (await listen()).client('ann', { mutators })
    await db.preload()
    const [removed, next] = [db.mutate.summarise({ id: 'a' }), db.mutate.count('n')]
    await expect(removed.confirmed).rejects.toThrow('The server has no mutator named "summarise".')
    await next.confirmed
  })
})

describe.each([
  ['field', { ...insert('a'), value: { ...issue('a'), due: 1 } }, /field "issues.due"/],
  ['collection', { ...insert('a'), type: 'tag' }, /collection of type "tag"/],
])('a write with an unknown %s', (_, event, reason) => {
  test('has a wait of its own, which those that came with it share', async () => {
    const { push } = (await onLog('a URL')).instance({ limits: { unknownMutatorMs: 100 } })
    const writes = numbered(plain(event), plain(event), plain(event))
    const together = () => push(writes.slice(0, 2), { id: 'w' })
    expect(await together()).toMatchObject({ status: 503, text: expect.stringMatching(reason) })
    await expect
      .poll(together)
      .toMatchObject({ refused: writes.slice(0, 2).map(({ id }) => [id, expect.stringMatching(reason)]) })
    expect((await push(writes.slice(2), { id: 'w', seq: 1 })).status).toBe(503)
  })
})

test('before is not asked again and again about the calls behind a refused one', async () => {
  const { instance } = await onLog('SQLite')
  let asked = 0
  function open({ title }) {
    asked++
    if (title.startsWith('Spam')) throw new WriteRefusedError('No spam.')
  }
  const { handle } = instance({ before: { open } })
  const db = clientOf('http://app.test/sync', 'ann', {}, (url, init) => handle(new Request(url, init)))
  await db.preload()
  const writes = Array.from({ length: 100 }, (_, n) =>
    db.mutate.open({ id: `${n}`, title: n % 5 ? `Fine ${n}` : `Spam ${n}` }),
  )
  const ends = await Promise.allSettled(writes.map(({ confirmed }) => confirmed))
  expect(ends.map(({ status }) => status)).toEqual(writes.map((_, n) => (n % 5 ? 'fulfilled' : 'rejected')))
  expect(asked).toBeLessThan(200)
})
