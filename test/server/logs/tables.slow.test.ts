// What only a log of the handler's own can do: reports, history and erasure.
import { readdirSync, readFileSync } from 'node:fs'
import { join } from 'node:path'
import { postgresLog } from 'streamdb/postgres'
import { createSyncHandler } from 'streamdb/server'
import { sqliteLog } from 'streamdb/sqlite'
import { memoryStorage } from 'streamdb/testing'
import { describe, expect, test, vi } from 'vitest'
import { loadBetterSqlite } from '../../../scripts/find-sqlite.mjs'
import { isLive, onCleanup, until } from '../../support'
import { state } from '../support/app.mjs'
import { edit, meter, onLog, SQL_LOGS } from '../support/logs'
import { call, insert, issue, plain, pushRequest, readRequest, setUp } from '../support/world'

const add = (id, fields?) => (tx) => tx.issues.insert(issue(id, fields))
const remove = (id) => (tx) => tx.issues.delete(id)

/** The tables, and for SQLite every byte of its files. */
const everything = async ({ dump, dir }) =>
  (await dump()) + (dir ? readdirSync(dir).map((file) => readFileSync(join(dir, file), 'latin1')) : '')

async function storeText(storage, url) {
  const store = await storage.open(url, () => {})
  const options = { durable: false, signal: new AbortController().signal }
  return JSON.stringify(await store.transact((tx) => tx.list('', '\uffff'), options))
}

describe.each(SQL_LOGS)('on %s', (kind) => {
  test('an undo finds its call after a restart, and a call that was undone stays so', async () => {
    const { instance } = await onLog(kind)
    const undoOf = (undoes) => ({ id: `undo ${undoes}`, undoes, events: [] })
    const calls = ['undone', 'kept'].map((id) => call('count', id, id))
    await instance().push([...calls, undoOf('undone'), call('count', 'undone')])
    const { push, rows } = instance({ allow: undefined })
    expect((await push([undoOf('undone'), undoOf('kept')])).applied).toEqual(['undo kept'])
    expect(Object.keys(await rows('counter'))).toEqual(['undone'])
  })

  test('a report is plain SQL, which no text in a row can break', async () => {
    const { instance, stream, sql } = await onLog(kind)
    const { handle } = instance()
    for (const write of [add('a', { title: 'It’s', body: '\0\ud800' }), add('b'), remove('b')])
      await handle.write(stream, write)
    await handle.write('other', add('c'))
    const report =
      "SELECT key, value ->> 'title' AS title FROM streamdb_rows WHERE stream = 'acme' AND type = 'issue'"
    expect(await sql(report)).toEqual([{ key: 'a', title: 'It’s' }])
  })

  test('a stream may have any name', async () => {
    const { instance } = await onLog(kind)
    const { handle } = instance()
    const names = ['\0', '\ud800', '\ud801', "a b'\n", '\ud800'.repeat(256)]
    for (const [at, name] of names.entries()) await handle.write(name, add(`${at}`))
    const other = instance().handle
    for (const [at, name] of names.entries())
      expect((await other.snapshot(name)).events).toMatchObject([{ key: `${at}` }])
    await expect(handle.snapshot('x'.repeat(257))).rejects.toThrow('1 to 256 characters')
  })

  test('history gives each change of a row, with who made it', async () => {
    const { instance, stream } = await onLog(kind)
    const { handle, push } = instance()
    const opening = call('open', { id: 'a', title: 'a' })
    await push([
      opening,
      plain(insert('b')),
      plain(state.issues.update({ value: issue('a', { done: true }) })),
    ])
    await handle.write(stream, remove('a'))
    const { txid } = await handle.write(stream, add('a', { title: 'Again' }))
    const [opened, done] = [issue('a', { number: 1 }), issue('a', { done: true })]
    const [id, time] = [expect.any(String), expect.any(Number)]
    expect(await instance().handle.history(stream, 'issues', 'a')).toEqual([
      { id: opening.id, time, user: 'ann', name: 'open', after: opened },
      { id, time, user: 'ann', before: opened, after: done },
      { id, time, before: done },
      { id: txid, time, after: issue('a', { title: 'Again' }) },
    ])
    expect(await handle.history(stream, 'issues', 'none')).toEqual([])
    await expect(handle.history(stream, 'issue', 'a')).rejects.toThrow('none named issue')
  })

  test('retainMs drops history and keeps rows, and a device from before it rebuilds', async () => {
    const { instance, stream, dump } = await onLog(kind)
    const { handle, listen, rows } = instance()
    await handle.write(stream, add('gone', { title: 'hunter2' }))
    const db = (await listen()).client('ann', { live: false })
    await db.preload()
    for (const write of [remove('gone'), add('a'), edit('a', { done: true })])
      await handle.write(stream, write)
    const pruning = instance({ retainMs: 0 })
    await until(async () => !/hunter2|gone/.test(await dump()))
    await pruning.handle.close()
    await handle.write(stream, edit('a', { done: false }))
    expect(await handle.history(stream, 'issues', 'a')).toMatchObject([
      { before: { done: true }, after: { done: false } },
    ])
    await db.sync()
    expect([...db.collections.issues.keys()]).toEqual(Object.keys(await rows()))
  })

  test.each(['compact', 'deleteStream'])(
    'after %s, erased text is in no table, file or device',
    async (erase) => {
      const log = await onLog(kind)
      const { instance, stream } = log
      const [one, two] = [instance(), instance()]
      await one.handle.write('other', add('neighbour'))
      const { front, client } = await two.listen()
      const storage = memoryStorage()
      const db = client('ann', { storage })
      await db.preload()
      for (let n = 0; n < 200; n++)
        await one.handle.write(stream, add(`hunter2-${n}`, { body: 'hunter2'.repeat(n * 5) }))
      await one.push(
        [{ ...call('open', { id: 'x', title: 'hunter2-1' }), n: [[1, 1]] }, plain(insert('kept'))],
        { user: 'bob' },
      )
      await until(async () => (await storeText(storage, `${front.url}/sync`)).includes('hunter2'))
      await one.handle.write(stream, add('kept'))
      for (let n = 0; n < 200; n++) await one.handle.write(stream, remove(`hunter2-${n}`))
      await db.sync()
      expect(await everything(log)).toContain('hunter2')

      await one.handle[erase](stream)
      expect(await everything(log)).not.toContain('hunter2')
      await db.sync()
      await until(async () => !(await storeText(storage, `${front.url}/sync`)).includes('hunter2'))
      await db.mutate.open({ id: 'next', title: 'next' }).confirmed
      expect([...db.collections.issues.keys()].sort()).toEqual(
        erase === 'compact' ? ['kept', 'next'] : ['next'],
      )
      expect([(await two.handle.snapshot('other')).events.length, log.errors]).toEqual([1, []])
    },
  )

  test('a push from before a compaction is still not applied again', async () => {
    const { instance, stream } = await onLog(kind)
    const { handle, push, rows } = instance()
    const writes = [{ ...call('count', 'n'), n: [[1, 1]] }]
    await push(writes, { id: 'w' })
    await handle.compact(stream)
    await instance().push(writes, { id: 'w', seq: 1 })
    expect((await rows('counter')).n.last).toBe(1)
  })

  test('a reply that is appended in 2,000 writes costs a viewer and the log under 1 MB each', async () => {
    const { instance, stream, sql, dir } = await onLog(kind)
    const { handle, listen } = instance()
    await handle.write(stream, add('a', { body: '' }))
    const { front, client } = await listen()
    const read = meter(front)
    const viewer = client('bob')
    await viewer.preload()
    await until(() => front.open(isLive).length)
    let body = ''
    for (let n = 0; n < 2000; n++)
      await handle.write(stream, edit('a', { body: (body += n % 5 ? 'word' : 'word ') }))
    await until(() => viewer.collections.issues.get('a').body === body)
    // Old versions of the row are Postgres's to reclaim.
    if (!dir) await sql('VACUUM FULL')
    const [{ bytes }] = await sql(
      dir
        ? 'SELECT page_count * page_size AS bytes FROM pragma_page_count, pragma_page_size'
        : "SELECT sum(pg_total_relation_size(oid)) AS bytes FROM pg_class WHERE relname LIKE 'streamdb%' AND relkind = 'r'",
    )
    expect(body).toHaveLength(8400)
    expect(Math.max(read.bytes, Number(bytes))).toBeLessThan(1_000_000)
  })

  test('tombstones and writers are bounded, and what was let go of cannot come back', async () => {
    const { instance, stream, sql } = await onLog(kind)
    const { handle, push } = instance()
    const early = [call('count', 'n')]
    const { offset } = await push(early, { id: 'early' })
    const ids = Array.from({ length: 1100 }, (_, n) => `${n}`)
    await Promise.all(ids.map(() => push([call('nothing')], { epoch: 5 })))
    for (const change of [add, remove, add, remove])
      await handle.write(stream, (tx) => ids.forEach((id) => change(id)(tx)))
    await handle.write(stream, add('last'))
    const count = async (table) => Number((await sql(`SELECT count(*) AS n FROM streamdb_${table}`))[0].n)
    expect([await count('writers'), (await count('tombstones')) <= 2000]).toEqual([1001, true])
    const restarted = instance()
    expect((await restarted.push(early, { id: 'early' })).status).toBe(403)
    const read = await restarted.handle(readRequest(`offset=${offset}&changes=patches`))
    expect(read.headers.get('stream-next-offset')).toBe('0')
  })

  test('instances that start together make the tables once, and refuse those of a newer release', async () => {
    const { instance, stream, sql, errors } = await onLog(kind)
    await Promise.all([1, 2, 3].map((n) => instance().handle.write(stream, add(`${n}`))))
    await sql('INSERT INTO streamdb_migrations VALUES (99)')
    expect((await instance().handle(pushRequest([call('nothing')]))).status).toBe(502)
    expect(errors).toMatchObject([{ code: 'storage-newer' }])
  })
})

test('SQLite syncs each commit, whatever its connection was set to', async () => {
  const { instance, stream, dir } = await onLog('SQLite')
  const database = new (loadBetterSqlite())(join(dir, 'app.db'))
  onCleanup(() => database.close())
  database.pragma('synchronous = OFF')
  await instance({ log: sqliteLog(database) }).handle.write(stream, add('a'))
  expect(['journal_mode', 'synchronous'].map((name) => database.pragma(name, { simple: true }))).toEqual([
    'wal',
    2,
  ])
})

test('a compaction that waits for a report on SQLite holds up no write', async () => {
  const { instance, stream, dir } = await onLog('SQLite')
  const { handle } = instance()
  await handle.write(stream, add('a'))
  const report = new (loadBetterSqlite())(join(dir, 'app.db'))
  onCleanup(() => report.close())
  report.exec('BEGIN; SELECT * FROM streamdb_rows')
  const compacted = handle.compact(stream)
  await until(async () => !(await handle.history(stream, 'issues', 'a')).length)
  for (const id of 'bcd') await handle.write('other', add(id))
  report.exec('COMMIT')
  await compacted
})

test('a pool with one connection serves live readers and contended writes', async () => {
  const { instance, stream, newPool } = await onLog('Postgres')
  const [one, two] = [0, 1].map(() => instance({ log: postgresLog(newPool({ max: 1 }), { pollMs: 20 }) }))
  const db = (await one.listen()).client('ann')
  await db.preload()
  await Promise.all(
    [one, two].map(async ({ handle }) => {
      for (let n = 0; n < 20; n++) await handle.mutate(stream, 'count', 'n')
    }),
  )
  await until(() => db.collections.counters.get('n')?.last === 40)
})

test('an instance hears of commits again after its listening connection was ended', async () => {
  const { instance, stream, sql } = await onLog('Postgres')
  const db = (await instance().listen()).client('ann')
  await db.preload()
  const listeners = "FROM pg_stat_activity WHERE query LIKE 'LISTEN%' AND datname = current_database()"
  await until(async () => (await sql(`SELECT pg_terminate_backend(pid) ${listeners}`)).length)
  await instance().handle.write(stream, add('a'))
  await until(() => db.collections.issues.has('a'))
})

test('idle streams leave memory, the longest unused first, once they pass idleBytes', async () => {
  const { instance, options } = await onLog('SQLite')
  const { log } = options()
  const load = vi.spyOn(log, 'load')
  const { handle } = instance({ log, limits: { idleBytes: 2_500_000 } })
  for (const name of 'abc') await handle.write(name, add('a', { body: 'x'.repeat(1_000_000) }))
  for (const name of 'cba') await handle.snapshot(name)
  expect(load.mock.calls.flat().join('')).toBe('abca')
})

test.each(['offset=snapshot', 'offset=-1&live=sse'])(
  'a reader that stalls in %s is dropped',
  async (query) => {
    const { instance, stream } = await onLog('SQLite')
    const { handle } = instance({ limits: { waitMs: 50, liveMs: 50 } })
    for (let n = 0; n < 100; n++) await handle.write(stream, add(`${n}`, { body: 'x'.repeat(10_000) }))
    const reader = (await handle(readRequest(query))).body!.getReader()
    expect((await reader.read()).value!.length).toBeLessThan(100_000)
    await expect(reader.closed).rejects.toThrow('broke off')
  },
)

test('what needs a log says so at once', async () => {
  const { instance, url } = await setUp()
  const { handle } = instance()
  for (const name of ['history', 'compact', 'deleteStream']) {
    await expect(handle[name](url, 'issues', 'a')).rejects.toThrow(`handle.${name} needs the log option`)
  }
  const { log } = (await onLog('SQLite')).options()
  for (const [options, message] of [
    [{ effects: {} }, 'effects needs the log option'],
    [{ retainMs: 1 }, 'retainMs needs the log option'],
    [{ log: 'app.db' }, 'log must be from'],
    [{ log, retainMs: -1 }, 'retainMs must be'],
    [{ log, effects: { mail: true } }, 'effects.mail must be a function'],
    [{ log, storage: memoryStorage() }, 'With log, omit it'],
    [{ before: { typo() {} } }, 'before.typo names no mutator'],
    [{ origins: ['*'] }, 'no wildcard'],
    [{ origins: ['https://app.test/'] }, 'no final slash'],
  ] as any) {
    expect(() => createSyncHandler({ state, authorize() {}, ...options })).toThrow(message)
  }
  expect(() => sqliteLog('app.db' as any)).toThrow('needs an open database')
  expect(() => postgresLog('postgres://localhost' as any)).toThrow('needs a pg.Pool')
})
