import { describe, expect, test, vi } from 'vitest'
import { errorsOf, faults, isAppend, sleep, until } from '../support'
import {
  carries,
  drained,
  edit,
  failureOf,
  insert,
  record,
  shown,
  stateOfWrite,
  todo,
  worldsOnOneServer,
} from './world'

const world = worldsOnOneServer()

describe('tried again without limit, and never rolled back', () => {
  test.each([
    ['a reset', faults.reset()],
    ['a timeout', faults.hang()],
    ...[404, 408, 429, 500, 502, 503, 504].map((status) => [status, faults.respond(status)]),
  ])('%s', async (name, fault) => {
    const timeouts = name === 'a timeout' ? { sendMs: 60 } : {}
    const streamOptions = { backoffOptions: { initialDelay: 1, maxDelay: 2, maxRetries: 1 } }
    const { db, todos, proxy, writtenKeys } = await world({ timeouts, streamOptions })
    const states = record(todos, () => shown(db, 'a'))
    const rule = proxy.rule(isAppend, fault)
    const write = insert(db, 'a')
    await until(() => rule.hits >= 12)
    expect(db.outbox.get(write.id)).toMatchObject({ state: 'queued', error: { name: 'StreamDBError' } })
    expect(db.outbox.get(write.id).attempts).toBeGreaterThanOrEqual(12)
    expect(db.status.error).toBeDefined()
    rule.remove()
    await write.confirmed
    expect([states, await writtenKeys()]).toEqual([[undefined, todo('a')], ['a']])
    await until(() => !db.status.error)
  })

  test('no network', async () => {
    const { db, proxy, goOffline, writtenKeys } = await world()
    await goOffline()
    const write = insert(db, 'a')
    await sleep(200)
    expect([stateOfWrite(db, write), shown(db, 'a')]).toEqual(['queued', todo('a')])
    await proxy.up()
    await write.confirmed
    expect(await writtenKeys()).toEqual(['a'])
  })

  test('a stream that does not exist yet', async () => {
    const { db, stream, proxy } = await world({ preload: false })
    await stream.delete()
    const write = insert(db, 'a')
    await until(() => proxy.requests.length >= 2)
    await stream.create()
    await write.confirmed
    expect(await stream.read()).toHaveLength(1)
  })

  test('Retry-After is obeyed, also when more writes come', async () => {
    const { db, proxy, appends } = await world()
    proxy.once(isAppend, faults.respond(429, { headers: { 'retry-after': '1' } }))
    insert(db, 'a')
    await until(() => db.status.error)
    await insert(db, 'b').confirmed
    expect(appends()[1].at - appends()[0].at).toBeGreaterThan(950)
  })

  test.each([
    ['sync', (db) => db.sync()],
    ['retry', (db, write) => db.outbox.utils.retry(write.id)],
  ])('%s cuts the backoff short', async (_, hurry) => {
    const streamOptions = { backoffOptions: { initialDelay: 600_000, maxDelay: 600_000 } }
    const { db, proxy } = await world({ streamOptions })
    proxy.once(isAppend, faults.respond(503))
    const write = insert(db, 'a')
    await until(() => db.status.error)
    await hurry(db, write)
    await drained(db)
  })
})

describe('credentials', () => {
  test('a 401 waits for onUnauthorized, then goes on with the new token', async () => {
    let [token, signIn] = ['old']
    const { db, proxy, appends } = await world({
      streamOptions: { headers: { authorization: async () => token } },
      onUnauthorized: () => new Promise((resolve) => (signIn = resolve)),
    })
    proxy.rule((request) => isAppend(request) && request.headers.authorization === 'old', faults.respond(401))
    const write = insert(db, 'a')
    await until(() => signIn)
    await sleep(200)
    expect([appends().length, shown(db, 'a')]).toEqual([1, todo('a')])
    expect(db.status.error?.code).toBe('unauthorized')
    token = 'new'
    signIn()
    await write.confirmed
    expect(appends()).toHaveLength(2)
  })

  test.each([
    ['does not help', () => {}],
    ['throws', () => Promise.reject(new Error('no'))],
    ['is missing', undefined],
  ])('a 401 never rolls back when onUnauthorized %s', async (_, onUnauthorized) => {
    const { db, proxy } = await world({ onUnauthorized })
    proxy.rule(isAppend, faults.respond(401), { times: 5 })
    await insert(db, 'a').confirmed
    expect(shown(db, 'a')).toEqual(todo('a'))
  })

  test('each 403 gets onUnauthorized and one more try, and a second is a refusal', async () => {
    const onUnauthorized = vi.fn()
    const { db, proxy, appends } = await world({ onUnauthorized })
    proxy.once(carries('a'), faults.respond(403))
    proxy.rule(carries('b'), faults.respond(403))
    proxy.once(carries('c'), faults.respond(403))
    await insert(db, 'a').confirmed
    expect(await failureOf(insert(db, 'b'))).toMatchObject({ code: 'refused', status: 403 })
    await insert(db, 'c').confirmed
    expect([appends().length, onUnauthorized.mock.calls.length]).toEqual([6, 3])
  })

  test('a write gets its second try even if the echo of the last one beat its reply', async () => {
    const { db, proxy } = await world()
    proxy.once(carries('a'), faults.respond(403))
    proxy.once(carries('a'), faults.dropReply())
    proxy.once(carries('b'), faults.respond(403))
    await insert(db, 'a').confirmed
    await insert(db, 'b').confirmed
    expect(db.outbox.size).toBe(0)
  })

  test('a refusal that quotes the token keeps it out of the error', async () => {
    const streamOptions = { params: { token: 'hunter2-secret' }, headers: { 'x-key': 'key-secret-value' } }
    const { db, proxy } = await world({ streamOptions })
    proxy.rule(isAppend, (request) =>
      faults.respond(400, { body: `${request.url} key-secret-value` })(request),
    )
    expect((await failureOf(insert(db, 'a'))).message).not.toContain('secret')
  })
})

describe('a refusal', () => {
  test.each([400, 405, 409, 410, 413, 422])('%i takes only that write out of the view', async (status) => {
    const { db, proxy, appends, written } = await world({ rows: [todo('a')] })
    const isAtFault = (request) => isAppend(request) && request.body.includes('rude')
    proxy.rule(isAtFault, faults.respond(status, { body: 'Mind your words.' }))
    edit(db, 'a', { done: true })
    const refused = edit(db, 'a', { text: 'rude' })
    const later = edit(db, 'a', { tags: ['x'] })
    await later.confirmed

    const error = await failureOf(refused)
    expect(error).toMatchObject({
      code: 'refused',
      status,
      message: expect.stringContaining('Mind your words.'),
    })
    expect(db.outbox.toArray).toMatchObject([
      { state: 'failed', error, changes: [{ value: { text: 'rude' } }] },
    ])
    expect(errorsOf(db)).toEqual([error])
    const row = todo('a', { done: true, tags: ['x'] })
    expect([shown(db, 'a'), (await written()).at(-1).value]).toEqual([row, row])
    const count = appends().length
    await db.sync()
    expect([appends().length, db.status.pendingWrites]).toEqual([count, 0])
  })

  test('when confirmed rejects, the rollback already shows', async () => {
    const { db, proxy } = await world()
    proxy.rule(isAppend, faults.respond(400))
    const write = insert(db, 'a')
    const seen = await write.confirmed.catch(() => [
      stateOfWrite(db, write),
      shown(db, 'a'),
      db.status.pendingWrites,
    ])
    expect(seen).toEqual(['failed', undefined, 0])
  })

  test('so it does when onError hears of it, which may discard the write', async () => {
    const { db, proxy } = await world({
      onError: () => db.outbox.forEach(({ id, state }) => state === 'failed' && db.outbox.utils.discard(id)),
    })
    proxy.once(isAppend, faults.respond(400))
    await failureOf(insert(db, 'a'))
    await insert(db, 'b').confirmed
    expect(db.outbox.size).toBe(0)
  })

  test('a refused delete brings the row back', async () => {
    const { db, todos, proxy } = await world({ rows: [todo('a')] })
    proxy.rule(isAppend, faults.respond(405))
    const states = record(todos, () => shown(db, 'a'))
    todos.delete('a')
    await until(() => db.status.pendingWrites === 0)
    expect([states, todos.get('a').$hasPendingWrites]).toEqual([[todo('a'), undefined, todo('a')], false])
  })

  test.each([
    ['that the database has seen', true],
    ['while it was paused', false],
  ])('a stream that closed %s fails every write', async (_, seen) => {
    const { db, stream, todos } = await world()
    if (!seen) db.pause()
    await stream.close()
    if (seen) await until(() => db.status.connection === 'ended')
    const writes = [insert(db, 'a'), insert(db, 'b')]
    db.resume()
    for (const write of writes) expect((await failureOf(write)).message).toContain('closed')
    await until(() => todos.size === 0)
    expect(db.outbox.toArray.map(({ state }) => state)).toEqual(['failed', 'failed'])
  })
})
