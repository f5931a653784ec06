import { describe, expect, test } from 'vitest'
import { until } from '../../support'
import { edit, onLog, SQL_LOGS } from '../support/logs'
import { call, issue } from '../support/world'

const add = (id, fields?) => (tx) => tx.issues.insert(issue(id, fields))
const limits = { leaseMs: 3000 }

/** An effect that throws for as long as `fails(write)`, and keeps the writes that it returned from. */
function recorder(fails: (write) => unknown = () => false) {
  const effect = async (write) => {
    effect.calls++
    if (fails(write)) throw new Error('The mail server is down.')
    effect.writes.push(write)
  }
  effect.calls = 0
  effect.writes = [] as any[]
  return effect
}

describe.each(SQL_LOGS)('on %s, an effect', (kind) => {
  test('is given each write with its whole rows, and no refused one', async () => {
    const { instance, stream } = await onLog(kind)
    const mail = recorder()
    const { handle, push } = instance({ effects: { mail } })
    const writes = [call('open', { id: 'a', title: 'a' }), call('close', { id: 'b' }), call('nothing')]
    await push(writes)
    const { txid } = await handle.write(stream, edit('a', { done: true }))
    await until(() => mail.writes.length === 3)
    const [time, before] = [expect.any(Number), issue('a', { number: 1 })]
    const opened = [
      { collection: 'counters', operation: 'insert', key: 'issue', after: { id: 'issue', last: 1 } },
      { collection: 'issues', operation: 'insert', key: 'a', after: before },
    ]
    const changed = {
      collection: 'issues',
      operation: 'update',
      key: 'a',
      before,
      after: { ...before, done: true },
    }
    expect(mail.writes).toEqual([
      { id: writes[0].id, stream, user: 'ann', time, name: 'open', args: writes[0].args, changes: opened },
      { id: writes[2].id, stream, user: 'ann', time, name: 'nothing', changes: [] },
      { id: txid, stream, time, changes: [changed] },
    ])
  })

  test('that throws holds up only itself on that stream, and then sees the rows as they were', async () => {
    const { instance, stream, errors } = await onLog(kind)
    let isDown = true
    const [mail, index] = [recorder((write) => isDown && write.stream === stream), recorder()]
    const { handle } = instance({ effects: { mail, index } })
    await handle.write(stream, add('a', { body: '' }))
    for (let votes = 1; votes <= 250; votes++)
      await handle.write(stream, edit('a', { votes, body: 'x'.repeat(votes) }))
    await handle.write(stream, (tx) => tx.issues.delete('a'))
    await handle.write('other', add('b'))
    await until(() => index.writes.length === 253 && mail.writes.length === 1 && mail.calls > 2)
    expect(errors[0].message).toMatch(/effect mail.*mail server is down/)
    isDown = false
    await until(() => mail.writes.length === 253, { timeoutMs: 50_000 })
    const own = ({ writes }) => writes.filter((write) => write.stream === stream)
    const lengths = Array.from({ length: 251 }, (_, n) => n)
    expect(own(mail).map(({ changes }) => changes[0].after?.body.length)).toEqual([...lengths, undefined])
    expect(own(mail)).toEqual(own(index))
  })

  test('runs on one instance at a time, in order', async () => {
    const { instance, stream } = await onLog(kind)
    const counts: number[] = []
    let [running, most] = [0, 0]
    async function mail({ changes }) {
      most = Math.max(most, ++running)
      await new Promise((resolve) => setImmediate(resolve))
      counts.push(changes[0].after.last)
      running--
    }
    const instances = [0, 1, 2].map(() => instance({ effects: { mail } }))
    await Promise.all(
      instances.map(async ({ handle }) => {
        for (let n = 0; n < 20; n++) await handle.mutate(stream, 'count', 'n')
      }),
    )
    await until(() => counts.length >= 60)
    expect([most, counts]).toEqual([1, Array.from({ length: 60 }, (_, n) => n + 1)])
  })

  test('that is new starts with the next write, and one that was owed runs with no request', async () => {
    const { instance, stream } = await onLog(kind)
    await instance().handle.write(stream, add('before'))
    const failing = recorder(() => true)
    const first = instance({ effects: { mail: failing }, limits }).handle
    await first.write(stream, add('owed'))
    await until(() => failing.calls)
    await first.close()
    const [mail, index] = [recorder(), recorder()]
    const { handle } = instance({ effects: { mail, index }, limits })
    await until(() => mail.writes.length)
    await handle.write(stream, add('next'))
    await until(() => mail.writes.length === 2 && index.writes.length)
    const keys = ({ writes }) => writes.map(({ changes }) => changes[0].key)
    expect([keys(mail), keys(index)]).toEqual([['owed', 'next'], ['next']])
  })

  test('keeps its writes from compact and retainMs until it has run', async () => {
    const { instance, stream, dump } = await onLog(kind)
    let isDown = true
    const mail = recorder(() => isDown)
    const { handle } = instance({ effects: { mail }, retainMs: 0 })
    await handle.write(stream, add('a', { title: 'hunter2' }))
    await handle.write(stream, (tx) => tx.issues.delete('a'))
    let isCompacted = false
    const compacted = handle.compact(stream).then(() => (isCompacted = true))
    await until(() => mail.calls > 2)
    expect(isCompacted).toBe(false)
    isDown = false
    await compacted
    expect(mail.writes.map(({ changes: [{ before, after }] }) => (after ?? before).title)).toEqual([
      'hunter2',
      'hunter2',
    ])
    expect(await dump()).not.toContain('hunter2')
    await handle.write(stream, add('b'))
    await until(() => mail.writes.length === 3)
  })

  test('keeps its writes from a script that lacks it, and runs for the script’s own', async () => {
    const { instance, stream } = await onLog(kind)
    let isDown = true
    const mail = recorder(() => isDown)
    const [app, script] = [instance({ effects: { mail }, limits }), instance({ limits })]
    const pruning = instance({ retainMs: 0 })
    await app.handle.write(stream, add('a'))
    const compacted = script.handle.compact(stream)
    await until(() => mail.calls > 2)
    expect(await app.handle.history(stream, 'issues', 'a')).toHaveLength(1)
    await pruning.handle.close()
    isDown = false
    await compacted
    await script.handle.write(stream, (tx) => tx.issues.delete('a'))
    await script.handle.compact(stream)
    expect(mail.writes.map(({ changes }) => changes[0].operation)).toEqual(['insert', 'delete'])
  })

  test('that was removed stops compact only where it has writes left', async () => {
    const { instance, stream } = await onLog(kind)
    const mail = recorder((write) => write.stream === 'stuck')
    const old = instance({ effects: { mail } })
    for (const name of [stream, 'stuck']) await old.handle.write(name, add('a'))
    await until(() => mail.writes.length)
    await old.handle.close()
    const { handle } = instance({ limits: { leaseMs: 200 } })
    await handle.write(stream, add('b'))
    await handle.compact(stream)
    await expect(handle.compact('stuck')).rejects.toThrow(/effect mail has yet to run/)
    await instance({ effects: { async mail() {} } }).handle.compact('stuck')
    expect([
      await handle.history(stream, 'issues', 'b'),
      await handle.history('stuck', 'issues', 'a'),
    ]).toEqual([[], []])
  })

  test('that is down loses no write when a script compacts another stream', async () => {
    const { instance } = await onLog(kind)
    const [mail, limits] = [recorder(() => false), { leaseMs: 200 }]
    const app = instance({ effects: { mail }, limits })
    for (const name of ['one', 'two']) await app.handle.write(name, add('a'))
    await until(() => mail.writes.length === 2)
    await app.handle.close()
    const script = instance({ limits })
    for (const name of ['one', 'two']) await script.handle.write(name, add('b'))
    await script.handle.compact('one')
    instance({ effects: { mail }, limits })
    await until(() => mail.writes.length === 3)
    expect(mail.writes[2]).toMatchObject({ stream: 'two', changes: [{ key: 'b' }] })
  })

  test('that was removed with writes left is named when it holds up retainMs', async () => {
    const { instance, stream, errors } = await onLog(kind)
    const old = instance({ effects: { mail: recorder(() => true) } })
    await old.handle.write(stream, add('a'))
    await old.handle.close()
    const { handle } = instance({ retainMs: 0 })
    await until(() => errors.some(({ message }) => /old history.*effect mail has yet to run/.test(message)))
    expect(await handle.history(stream, 'issues', 'a')).toHaveLength(1)
  })

  test('is given no erased write once another instance has deleted the stream', async () => {
    const { instance, stream } = await onLog(kind)
    const writer = instance({ effects: { index: recorder(() => true) } })
    for (const id of 'abc') await writer.handle.write(stream, add(id))
    await writer.handle.close()
    const seen: string[] = []
    const other = instance()
    async function index({ changes: [{ key }] }) {
      if (key === 'a') {
        await other.handle.deleteStream(stream)
        await handle.write(stream, add('fresh'))
      }
      seen.push(key)
    }
    const { handle } = instance({ effects: { index } })
    await until(() => seen.includes('fresh'))
    expect(seen).toEqual(['a', 'fresh'])
  })

  test('may write, and owes nothing to a stream that was deleted', async () => {
    const { instance, stream } = await onLog(kind)
    const mail = recorder(({ changes }) => changes[0].key === 'stuck')
    const { handle, rows } = instance({
      effects: {
        mail,
        close: ({ changes: [{ operation, key }] }) =>
          operation === 'insert' && handle.write(stream, edit(key, { done: true })),
      },
    })
    await handle.write(stream, add('stuck'))
    await until(async () => (await rows()).stuck.done && mail.calls)
    await handle.deleteStream(stream)
    await handle.write(stream, add('fresh'))
    await until(() => mail.writes.length === 2)
  })
})
