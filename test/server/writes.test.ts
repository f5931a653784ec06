import { createStateSchema, defineMutators, WriteRefusedError } from 'streamdb/schema'
import { describe, expect, test } from 'vitest'
import { z } from 'zod'
import { faults, isAppend, until } from '../support'
import { call, insert, issue, plain, rowsOn, setUp, timesApplied, upstreamOf } from './support/world'

const update = (id, fields, edits) => ({
  type: 'issue',
  key: id,
  value: issue(id, fields),
  headers: { operation: 'update', edits },
})
const reasons = ({ refused }) => refused.map(([, reason]) => reason)

describe('a mutator', () => {
  test('runs on the server’s rows with the server’s context, and appends plain whole rows', async () => {
    const { instance, stream } = await setUp()
    const { push } = instance()
    await push([call('open', { id: 'a', title: 'A' })])
    const write = {
      ...call('open', { id: 'b', title: 'B' }),
      context: { user: 'root' },
      events: [insert('x')],
    }
    const { applied, offset } = await push([write], { user: 'bob' })
    expect([applied, upstreamOf(offset)]).toEqual([[write.id], await stream.tail()])
    expect((await stream.read()).filter(({ headers }) => headers.txid === write.id)).toEqual([
      {
        type: 'counter',
        key: 'issue',
        value: { id: 'issue', last: 2 },
        headers: {
          operation: 'update',
          txid: write.id,
          derived: true,
          offset: expect.any(String),
          author: expect.any(String),
        },
      },
      {
        type: 'issue',
        key: 'b',
        value: issue('b', { number: 2, title: 'B', author: 'bob' }),
        headers: {
          operation: 'insert',
          txid: write.id,
          derived: true,
          offset: expect.any(String),
          author: expect.any(String),
        },
      },
    ])
  })

  test('is applied whole or not at all, and a refusal does not block the next', async () => {
    const { instance, stream, errors } = await setUp()
    const opens = ['a', 'a', 'b'].map((title, index) => call('open', { id: `${index}`, title }))
    const reply = await instance().push(opens)
    expect(reply.refused).toEqual([[opens[1].id, 'There is an issue called a.']])
    expect(Object.values(await rowsOn(stream)).map(({ number }) => number)).toEqual([1, 2])
    expect(errors).toEqual([])
  })

  test('tells the client nothing of any other error', async () => {
    const { instance, stream, errors } = await setUp()
    const writes = [call('crash'), call('open', { id: 1 }), call('open', { id: 'a', title: 'x'.repeat(201) })]
    const reply = await instance().push(writes)
    expect(reasons(reply)).toEqual(writes.map(() => 'The server could not apply the write.'))
    expect(JSON.stringify(await stream.read())).not.toMatch(/hunter2|"counter"/)
    expect(errors.map(({ message }) => message)).toEqual([
      expect.stringContaining('hunter2'),
      expect.stringContaining('open.args.id'),
      expect.stringContaining('issues.title'),
    ])
  })

  test('sees what another writer has just appended, also through find', async () => {
    const { instance, stream } = await setUp([insert('a'), insert('other')])
    const { push } = instance()
    const opens = async (title) =>
      !(await push([call('open', { id: crypto.randomUUID(), title })])).refused.length
    expect(await opens('a')).toBe(false)
    await stream.append(update('a', { title: 'renamed' }, [{ path: ['title'] }]))
    expect([await opens('renamed'), await opens('a'), await opens('a')]).toEqual([false, true, false])
    await stream.append({ headers: { control: 'reset' } }, insert('new'))
    expect([await opens('new'), await opens('renamed')]).toEqual([false, true])
  })

  test('cannot change the server’s rows through what it reads', async () => {
    const state = createStateSchema({ lists: { type: 'list', primaryKey: 'id' } })
    const mutators = defineMutators(state, {
      spoil: {
        run(tx: any) {
          tx.lists.get('a').items.push('spoilt')
          throw new WriteRefusedError()
        },
      },
    })
    const value = { id: 'a', items: [] }
    const { instance, url } = await setUp([state.lists.insert({ value })])
    const { push, handle } = instance({ state, mutators })
    await push([call('spoil')])
    ;(await handle.snapshot(url)).events[0].value.items.push('spoilt')
    expect((await handle.snapshot(url)).events[0].value).toEqual(value)
  })
})

describe('a write that is not a mutator', () => {
  test('is refused where there is no allow', async () => {
    const { instance, stream } = await setUp()
    const reply = await instance({ allow: undefined }).push([plain(insert('a'))])
    expect(reasons(reply)).toEqual(['This server takes writes only through mutators.'])
    expect(await rowsOn(stream)).toEqual({})
  })

  test('has its edits applied to the server’s row, and nothing else of it is kept', async () => {
    const { instance, stream } = await setUp([insert('a', { title: 'Theirs', votes: 5 })])
    const seen: unknown[] = []
    const event = update('a', { votes: 1, labels: ['ui'] }, [
      { path: ['votes'], add: 1 },
      { path: ['labels'], include: ['ui'] },
    ])
    const write = plain({
      ...event,
      old_value: {},
      headers: { ...event.headers, txid: 'other', author: 'x', control: 'reset' },
    })
    await instance({ allow: (change, context) => seen.push([change, context]) > 0 }).push([write])
    const [before, after] = [{ votes: 5 }, { votes: 6, labels: ['ui'] }].map((fields) =>
      issue('a', { title: 'Theirs', ...fields }),
    )
    expect(seen).toEqual([
      [
        { collection: 'issues', operation: 'update', key: 'a', before, after },
        { user: 'ann', onServer: true },
      ],
    ])
    expect((await stream.read()).findLast(({ type }) => type === 'issue')).toEqual({
      type: 'issue',
      key: 'a',
      value: after,
      headers: {
        operation: 'update',
        txid: write.id,
        offset: expect.any(String),
        author: expect.stringMatching(/^.{16}$/),
        edits: event.headers.edits,
      },
    })
  })

  test.each([
    ['a control', { headers: { control: 'reset' } }, /only change events/],
    ['free-form JSON', 7, /only change events/],
    ['an unknown type', { ...insert('x'), type: 'secret' }, /does not have/],
    ['the handler’s own type', { ...insert('x'), type: 'streamdb:commit' }, /does not have/],
    ['a value that is no object', { ...insert('x'), value: [] }, /must be an object/],
    ['a row that fails the schema', { ...insert('x'), value: issue('x', { title: 1 }) }, /issues.title/],
    ['an insert over another’s row', insert('bobs'), /Someone else has inserted/],
    ['an upsert over another’s row', { ...insert('bobs'), headers: { operation: 'upsert' } }, /not allowed/],
    [
      'a delete of another’s row',
      { type: 'issue', key: 'bobs', old_value: issue('bobs'), headers: { operation: 'delete' } },
      /not allowed/,
    ],
    [
      'an upsert over another’s row that fails the schema',
      { ...insert('broken'), headers: { operation: 'upsert' } },
      /not allowed/,
    ],
    ['an update of a deleted row', update('gone', {}, [{ path: ['title'] }]), /deleted/],
  ])('is refused whole for %s', async (_, event, reason) => {
    const broken = { ...insert('broken'), value: { author: 'bob' } }
    const { instance, stream } = await setUp([insert('bobs', { author: 'bob' }), broken])
    const reply = await instance().push([plain(insert('first'), event), plain(insert('next'))])
    expect(reasons(reply)).toEqual([expect.stringMatching(reason)])
    const rows = await rowsOn(stream)
    expect(Object.entries(rows).map(([key, { author }]) => `${key} ${author}`)).toEqual([
      'bobs bob',
      'broken bob',
      'next ann',
    ])
  })

  test('cannot give a row another key or a local field', async () => {
    const { instance, stream } = await setUp()
    const keyless = { ...issue('b', { _seq: 1 }), id: undefined }
    await instance().push([
      plain(
        { ...insert('a'), value: issue('a', { id: 'other', $synced: true }) },
        { ...insert('b'), value: keyless },
      ),
    ])
    expect(await rowsOn(stream)).toEqual({ a: issue('a'), b: { ...issue('b'), id: undefined } })
  })

  test('is refused by an allow that is async', async () => {
    const { instance, errors } = await setUp()
    const reply = await instance({ allow: async () => false }).push([plain(insert('a'))])
    expect(reply.applied).toEqual([])
    expect(errors[0].message).toContain('allow must be synchronous')
  })

  test('is checked in today’s form, also in a collection that trusts the stream', async () => {
    const schema = z.object({ id: z.string(), title: z.string(), done: z.boolean().optional() })
    const migrate = ({ name, ...row }) => ({ title: name, ...row })
    const state = createStateSchema({
      notes: { type: 'note', primaryKey: 'id', schema, migrate, validate: false },
    })
    const event = (operation, value, edits?) => ({
      type: 'note',
      key: value.id,
      value,
      headers: { operation, edits },
    })
    const { instance } = await setUp([event('insert', { id: 'a', name: 'Old' })])
    const titles: string[] = []
    const allow = ({ after }) => titles.push(after.title) > 0
    const reply = await instance({ state, mutators: undefined, allow }).push([
      plain(event('update', { id: 'a', done: true }, [{ path: ['done'] }])),
      plain(event('insert', { id: 'b', name: 'From an old release' })),
      plain(event('insert', { id: 'c', name: 3 })),
    ])
    expect([titles, reasons(reply)]).toEqual([
      ['Old', 'From an old release'],
      ['Validation failed for notes.title.'],
    ])
  })

  test('takes a field away in a collection that merges', async () => {
    const state = createStateSchema({ notes: { type: 'note', primaryKey: 'id', updates: 'merge' } })
    const { instance, stream } = await setUp([state.notes.insert({ value: { id: 'a', x: 1, y: 1 } })])
    const event = {
      type: 'note',
      key: 'a',
      value: { id: 'a' },
      headers: { operation: 'update', edits: [{ path: ['x'] }] },
    }
    await instance({ state, mutators: undefined, allow: () => true }).push([plain(event)])
    const last = (await stream.read()).findLast(({ type }) => type === 'note')
    expect([last.headers.operation, last.value]).toEqual(['upsert', { id: 'a', y: 1 }])
  })
})

describe('appends', () => {
  test('are shared by the pushes that wait', async () => {
    const { instance, upstream, stream } = await setUp()
    const { push } = instance()
    await push([call('nothing')])
    const hold = faults.hold()
    upstream.once(isAppend, hold)
    const first = push([call('count', 'n')])
    await until(() => hold.held.length)
    let asked = 0
    const before = upstream.requests.length
    const rest = Array.from({ length: 30 }, () => push([call('count', 'n')]).finally(() => asked++))
    await new Promise((resolve) => setTimeout(resolve, 50))
    expect(asked).toBe(0)
    hold.release()
    await Promise.all([first, ...rest])
    expect(await timesApplied(stream, 'n')).toBe(31)
    expect(upstream.requests.slice(before).filter(isAppend).length).toBeLessThan(5)
  })

  test('that the stream server finds too large refuse only the push at fault', async () => {
    const { instance, upstream, stream } = await setUp()
    upstream.rule(({ body }) => body.includes('huge'), faults.respond(413))
    const { push } = instance()
    const replies = await Promise.all(['a', 'b', 'huge', 'c'].map((id) => push([plain(insert(id))])))
    expect(replies.map(({ status }) => status)).toEqual([200, 200, 413, 200])
    expect(Object.keys(await rowsOn(stream)).sort()).toEqual(['a', 'b', 'c'])
  })

  test('to a closed stream are refused as such', async () => {
    const { instance, stream } = await setUp()
    await stream.close()
    const { status, headers } = await instance().push([call('count', 'n')])
    expect([status, headers.get('stream-closed')]).toEqual([409, 'true'])
  })
})

describe('handle.mutate', () => {
  test('applies a mutator, and rejects with what it throws', async () => {
    const { instance, url, stream } = await setUp()
    const { handle } = instance()
    const { txid, offset } = await handle.mutate(url, 'open', { id: 'a', title: 'A' }, { user: 'robot' })
    expect(upstreamOf(offset)).toBe(await stream.tail())
    expect((await stream.read()).find(({ type }) => type === 'issue')).toMatchObject({
      value: { author: 'robot' },
      headers: { txid },
    })
    await expect(handle.mutate(url, 'open', { id: 'b', title: 'A' }, {})).rejects.toBeInstanceOf(
      WriteRefusedError,
    )
    await expect(handle.mutate(url, 'open', { id: 2 }, {})).rejects.toMatchObject({ code: 'invalid-write' })
    await expect(handle.mutate('/relative', 'nothing')).rejects.toMatchObject({ code: 'invalid-options' })
  })

  test('is finished by close, and refused after it', async () => {
    const { instance, url, stream } = await setUp()
    const { handle, push } = instance()
    const running = handle.mutate(url, 'count', 'n')
    await handle.close()
    await running
    await expect(handle.mutate(url, 'count', 'n')).rejects.toMatchObject({ code: 'closed' })
    expect((await push([call('count', 'n')])).status).toBe(503)
    expect(await timesApplied(stream, 'n')).toBe(1)
  })
})

test('allow reads any row as it was before the write', async () => {
  const { instance, stream } = await setUp([insert('roles', { labels: ['bob'] })])
  const { push } = instance({ allow: (_, { user }, tx) => tx.issues.get('roles').labels.includes(user) })
  const promotion = { ...insert('roles', { labels: ['ann'] }), headers: { operation: 'upsert' } }
  expect(reasons(await push([plain(promotion, insert('anns'))]))).toEqual([
    expect.stringMatching(/not allowed/),
  ])
  await push([plain(insert('bobs'))], { user: 'bob' })
  expect(Object.keys(await rowsOn(stream))).toEqual(['roles', 'bobs'])
})
