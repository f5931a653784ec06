// The adapter suite itself is in test/storage/adapter.test.ts.
import { sqliteStorage } from 'streamdb/sqlite'
import { beforeAll, describe, expect, test } from 'vitest'
import { faults, isAppend, startProxy, startServer, until } from '../support'
import { DRIVERS, newFile, startNode } from './drivers'

describe.each(DRIVERS)('on %s', (driver) => {
  let one, two
  beforeAll(() => {
    ;[one, two] = [startNode(driver), startNode(driver)]
  }, 600_000)

  test.each(['DELETE', 'WAL'])(
    'two processes on one file take turns, with the journal %s',
    async (journal) => {
      const place = newFile(driver)
      await one.run(
        async (app, { journal, ...place }) =>
          void (await app.connect(place)).exec(`PRAGMA journal_mode = ${journal}`),
        { ...place, journal },
      )
      const count = async ({ openStore, transact }, place) => {
        const stores = [await openStore(place), await openStore(place)]
        const increment = async (tx) => {
          const next = Number((await tx.get('count')) ?? 0) + 1
          tx.put('count', String(next))
          return next
        }
        return Promise.all(Array.from({ length: 30 }, (_, index) => transact(stores[index % 2], increment)))
      }
      const counts = await Promise.all([one.run(count, place), two.run(count, place)])
      expect(counts.flat().sort((a, b) => a - b)).toEqual(Array.from({ length: 60 }, (_, index) => index + 1))
    },
  )

  test('a kill keeps what was committed, and nothing of the open transaction', async () => {
    const place = newFile(driver)
    const doomed = startNode(driver)
    await doomed.run(async ({ openStore, transact }, place) => {
      const store = await openStore(place)
      await transact(store, (tx) => tx.put('kept', '1'), true)
      await new Promise((halfway) =>
        transact(store, (tx) => {
          tx.delete('kept')
          tx.put('lost', '1')
          return new Promise(() => halfway(0))
        }),
      )
    }, place)
    const waiting = one.run(
      async (app, place) => app.transact(await app.openStore(place), (tx) => tx.list('', '~')),
      place,
    )
    await doomed.kill()
    expect(await waiting).toEqual([['kept', '1']])
  })

  test.each(['the same', 'a second'])(
    'the app can write on %s connection at any point of a transaction, and a rollback leaves that be',
    async (which) => {
      const seen = await one.run(
        async ({ sqliteStorage, connect, transact }, { isShared, ...place }) => {
          const database = await connect(place)
          const own = isShared ? database : await connect(place)
          own.exec('PRAGMA busy_timeout = 0; CREATE TABLE mine (x)')
          const store = await sqliteStorage(database, 'test').open('s', () => {})
          const work = (fails) => async (tx) => {
            tx.put('a', `${await tx.get('a')}`)
            await tx.list('', '~')
            if (fails) throw new Error('Injected by the test.')
          }
          let [isDone, inserts] = [false, 0]
          const both = [transact(store, work(true), true), transact(store, work(false), true)]
          const outcomes = Promise.allSettled(both).finally(() => (isDone = true))
          for (; !isDone; inserts++) await own.exec('BEGIN; INSERT INTO mine VALUES (1); COMMIT')
          const { count } = own.prepare('SELECT count(*) AS count FROM mine').get()
          return [(await outcomes).map(({ status }) => status), inserts > 5, inserts - count]
        },
        { ...newFile(driver), isShared: which === 'the same' },
      )
      expect(seen).toEqual([['rejected', 'fulfilled'], true, 0])
    },
  )

  describe.each([
    ['a transaction', 'BEGIN; INSERT INTO mine VALUES (3)', [1, 2]],
    ['an iterator that reads', 'SELECT x FROM mine', [1, 2]],
    ['an iterator that writes', 'INSERT INTO mine VALUES (3), (4) RETURNING x', [1, 2, 3, 4]],
  ])('while the app has %s open on the same connection', (_name, sql, expected) => {
    test('a store’s write and its removal wait', async () => {
      const seen = await one.run(
        async ({ sqliteStorage, connect, transact, whileOpen, filesHold }, { sql, ...place }) => {
          const database = await connect(place)
          database.exec('PRAGMA journal_mode = WAL; CREATE TABLE mine (x); INSERT INTO mine VALUES (1), (2)')
          const storage = sqliteStorage(database, 'test')
          const store = await storage.open('s', () => {})
          await whileOpen(database, sql, () => transact(store, (tx) => tx.put('a', 'secret'), true))
          const stored = await transact(store, (tx) => tx.get('a'))
          const mine = database.prepare('SELECT x FROM mine').all()
          await whileOpen(database, sql, () => storage.remove('s'))
          return [stored, filesHold(place, 'secret'), mine.map(({ x }) => x)]
        },
        { ...newFile(driver), sql },
      )
      expect(seen).toEqual(['secret', false, expected])
    })

    test('a log’s first write, its lone statements and its erasing wait', async () => {
      const seen = await one.run(
        async ({ openHandler, connect, whileOpen, filesHold }, { sql, ...place }) => {
          const database = await connect(place)
          database.exec('CREATE TABLE mine (x); INSERT INTO mine VALUES (1), (2)')
          const { handle, log } = openHandler(database)
          await whileOpen(database, sql, () => handle.write('s', (tx) => tx.notes.insert({ id: 'secret' })))
          const mine = database.prepare('SELECT x FROM mine').all()
          database.exec(
            "INSERT INTO streamdb_effects (stream, effect, done, owed) VALUES ('s', 'mail', 0, 1)",
          )
          await whileOpen(database, sql, () => log.claim({ stream: 's', effect: 'mail', owner: 'me' }, 1000))
          const { owner } = database.prepare('SELECT owner FROM streamdb_effects').get()
          const wasHeld = filesHold(place, 'secret')
          await whileOpen(database, sql, () => handle.deleteStream('s'))
          await handle.close()
          return [owner, wasHeld, filesHold(place, 'secret'), mine.map(({ x }) => x)]
        },
        { ...newFile(driver), sql },
      )
      expect(seen).toEqual(['me', true, false, expected])
    })
  })

  test.each(['DELETE', 'WAL'])(
    'erasing leaves no text, and the app’s rowids and schema as they were, with the journal %s',
    async (journal) => {
      const seen = await one.run(
        async ({ sqliteStorage, connect, transact, openHandler, filesHold }, { journal, ...place }) => {
          const database = await connect(place)
          const tables = {
            mine: '(x)',
            '"a ""quoted"" name"': '(x, y AS (x) STORED)',
            named: '(x TEXT PRIMARY KEY)',
            indexed_once: '(x UNIQUE)',
          }
          database.exec(`PRAGMA journal_mode = ${journal}`)
          for (const [name, columns] of Object.entries(tables)) {
            database.exec(`
              CREATE TABLE ${name} ${columns};
              INSERT INTO ${name} (rowid, x) VALUES (5, 'b'), (9, 'c')`)
          }
          database.exec(`
            CREATE VIRTUAL TABLE search USING fts5(x, content='mine');
            INSERT INTO search (search) VALUES ('rebuild');
            ANALYZE`)
          const read = (sql) => database.prepare(sql).all().flatMap(Object.values)
          const schema = () =>
            String(
              read(
                "SELECT sql FROM sqlite_master WHERE tbl_name NOT GLOB 'streamdb_*' AND name != 'sqlite_sequence' ORDER BY name",
              ),
            )
          const before = schema()
          const seen: unknown[] = []
          async function erase(work) {
            const wasHeld = filesHold(place, 'secret')
            await work()
            seen.push({
              held: [wasHeld, filesHold(place, 'secret')],
              rowids: Object.keys(tables).map((name) => String(read(`SELECT rowid FROM ${name} ORDER BY x`))),
              found: read("SELECT x FROM search WHERE search MATCH 'b'"),
              hasSameSchema: schema() === before,
            })
          }
          const id = 'secret'.repeat(100)
          const storage = sqliteStorage(database, 'test')
          await transact(await storage.open('s', () => {}), (tx) => tx.put('a', id))
          await erase(() => storage.remove('s'))
          const { handle } = openHandler(database)
          await handle.write('s', (tx) => tx.notes.insert({ id }))
          await handle.write('s', (tx) => tx.notes.delete(id))
          await erase(() => handle.compact('s'))
          await handle.write('s', (tx) => tx.notes.insert({ id }))
          await erase(() => handle.deleteStream('s'))
          await handle.close()
          return seen
        },
        { ...newFile(driver), journal },
      )
      const erased = { held: [true, false], rowids: Array(4).fill('5,9'), found: ['b'], hasSameSchema: true }
      expect(seen).toEqual([erased, erased, erased])
    },
  )

  test('a slow transaction sees one state of the store, and is not starved by a busy process', async () => {
    const place = newFile(driver)
    await two.run(async ({ openStore, transact }, place) => {
      const store = await openStore(place)
      const step = () =>
        transact(store, async (tx) => {
          const next = String(Number((await tx.get('a')) ?? 0) + 1)
          for (const key of ['a', 'b']) tx.put(key, next)
        })
      await step()
      globalThis.isBusy = true
      globalThis.steps = (async () => {
        while (globalThis.isBusy) await step().then(() => new Promise((next) => setTimeout(next, 10)))
      })()
    }, place)
    const differences = await one.run(async ({ openStore, transact }, place) => {
      const seen: number[] = []
      await transact(await openStore(place), async (tx) => {
        const a = await tx.get('a')
        Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 200)
        seen.push(Number(await tx.get('b')) - Number(a))
        tx.put('slow', '1')
      })
      return seen
    }, place)
    await two.run(() => ((globalThis.isBusy = false), globalThis.steps))
    expect(new Set(differences)).toEqual(new Set([0]))
  })

  test('a store that another process removes is lost, and does not come back', async () => {
    const place = newFile(driver)
    await one.run(async ({ openStore }, place) => {
      globalThis.store = await openStore(place, () => (globalThis.lost = true))
    }, place)
    await two.run(async ({ sqliteStorage, connect, openStore }, place) => {
      await sqliteStorage(await connect(place), 'test').remove('s')
      await openStore(place)
    }, place)
    const seen = await one.run(async ({ transact }) => [
      await transact(globalThis.store, (tx) => tx.put('a', '1')).catch(({ message }) => message),
      globalThis.lost,
    ])
    expect(seen).toEqual(['The store was removed.', true])
  })

  test('a full database is a QuotaExceededError, and the app keeps its settings and its transaction', async () => {
    const seen = await one.run(async ({ sqliteStorage, connect, transact, turns }, place) => {
      const database = await connect(place)
      database.exec('PRAGMA busy_timeout = 1234; PRAGMA synchronous = 1; PRAGMA max_page_count = 50')
      const store = await sqliteStorage(database, 'test').open('s', () => {})
      const outcome = (value) =>
        transact(store, (tx) => tx.put('a', value), true).then(
          () => 'stored',
          ({ name }) => name,
        )
      const outcomes = [await outcome('x'.repeat(1_000_000)), await outcome('small')]
      database.exec('BEGIN; CREATE TABLE mine (x)')
      const waiting = outcome('after')
      outcomes.push(await Promise.race([waiting, turns().then(() => 'waits')]))
      database.exec('INSERT INTO mine VALUES (7); COMMIT')
      outcomes.push(await waiting)
      const read = (sql) => Object.values(database.prepare(sql).get())[0]
      return [...outcomes, ...['PRAGMA busy_timeout', 'PRAGMA synchronous', 'SELECT x FROM mine'].map(read)]
    }, newFile(driver))
    expect(seen).toEqual(['QuotaExceededError', 'stored', 'waits', 'stored', 1234, 1, 7])
  })

  test('a durable commit runs with the settings that outlast a power cut in every journal mode', async () => {
    const seen = await one.run(async ({ sqliteStorage, connect, transact }, place) => {
      const database = await connect(place)
      database.exec('PRAGMA synchronous = OFF')
      const store = await sqliteStorage(database, 'test').open('s', () => {})
      const settings = () =>
        ['synchronous', 'fullfsync'].map((name) => database.prepare(`PRAGMA ${name}`).get()[name])
      const exec = database.exec.bind(database)
      const atCommits: unknown[] = []
      database.exec = (sql) => (sql === 'COMMIT' && atCommits.push(settings()), exec(sql))
      for (const durable of [true, false]) await transact(store, (tx) => tx.put('a', '1'), durable)
      return [...atCommits, settings()]
    }, newFile(driver))
    expect(seen).toEqual([
      [3, 1],
      [0, 0],
      [0, 0],
    ])
  })

  test('the saved writes of a killed app are sent once, by two processes that open its file offline', async () => {
    const server = await startServer()
    const stream = await server.createStream([
      { type: 'note', key: 'old', value: { id: 'old' }, headers: { operation: 'insert' } },
    ])
    const proxy = await startProxy(server)
    const place = { ...newFile(driver), url: proxy.urlOf(stream) }
    proxy.rule(isAppend, faults.reset())
    const doomed = startNode(driver)
    await doomed.run(async ({ openApp, until }, place) => {
      const db = await openApp(place)
      await until(() => db.inspect().storedBytes)
      for (const id of ['a', 'b', 'c']) await db.write((tx) => tx.notes.insert({ id })).saved
    }, place)
    await doomed.kill()
    await proxy.down()
    proxy.clearRules()

    const open = async ({ openApp }, place) =>
      [...(globalThis.db = await openApp(place)).collections.notes.keys()].sort()
    for (const node of [one, two]) expect(await node.run(open, place)).toEqual(['a', 'b', 'c', 'old'])
    await proxy.up()
    await until(() => proxy.requests.some(({ method, status }) => method === 'POST' && status))
    await Promise.all(
      [one, two].map((node) => node.run(() => globalThis.db.flush().then(globalThis.db.close))),
    )
    expect((await stream.read()).map(({ key }) => key)).toEqual(['old', 'a', 'b', 'c'])
  })
})

test('sqliteStorage names what it lacks', () => {
  expect(() => sqliteStorage('app.db' as never, 'todos')).toThrow('needs an open database')
  expect(() => sqliteStorage({ exec() {}, prepare() {} } as never, '')).toThrow('needs a name')
})
