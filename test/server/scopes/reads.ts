import { createStateSchema } from 'streamdb/schema'
import { memoryStorage } from 'streamdb/testing'
import { expect, test } from 'vitest'
import { z } from 'zod'
import { released } from '../../../scripts/released.mjs'
import { errorsOf, isLive, onCleanup, until } from '../../support'
import { readRequest } from '../support/world'
import { access, change, comment, issue, keysOf, member, put, stateWith, workspace } from './workspace'

const snapshots = (front) => front.requests.filter(({ query }) => query.offset === 'snapshot').length
const many = (count, project) => Array.from({ length: count }, (_, n) => issue(`${project} ${n}`, project))

export function readTests(kind) {
  test('no way of reading gives a guest anything of a hidden row', async () => {
    const { handle, stream, read, write, push, errors } = await workspace(kind)
    const { offset } = await read('gus', 'offset=now')
    await push([{ id: 'SECRET-txid', name: 'upsert', args: ['issues', issue('b', 'open')] }], {
      id: 'SECRET-tab',
    })
    await write(put({ issues: [issue('SECRET-2', 'SECRET'), issue('SECRET-3', 'SECRET')] }))
    await write((tx) => tx.issues.delete('SECRET-2'))
    const { txid } = await write(change('SECRET-1', { title: 'SECRET again' }))
    const ofAnn = (await read('ann', 'offset=now')).offset
    for (const from of [
      '-1',
      'snapshot',
      '0',
      'now',
      offset,
      ofAnn,
      '000000000000~00000000',
      '0.00000000',
      'x',
    ]) {
      for (const more of ['', '&changes=rows', '&changes=patches']) {
        const { text, status } = await read('gus', `offset=${encodeURIComponent(from)}${more}`)
        expect([status, text.includes(txid)]).toEqual([200, false])
        expect(text).not.toContain('SECRET')
      }
    }
    const since = await read('gus', `offset=${encodeURIComponent(offset)}&changes=patches`)
    expect(since.events.map(({ key }) => key)).toEqual(['b'])
    expect(since.text).not.toContain(
      'author":"' + (await handle(readRequest('offset=now'))).headers.get('streamdb-author'),
    )
    const { events } = await handle.snapshot(stream, { user: 'gus' })
    expect(events.map(({ key }) => key)).toEqual(['ann in open', 'gus in open', 'a', 'a1', 'b'])
    await expect(handle.snapshot(stream)).rejects.toThrow('needs the user')
    expect(errors).toEqual([])
  })

  test.each([true, 'long-poll'])('an issue moves in and out with its children, live: %s', async (live) => {
    const { device, instance } = await workspace(kind)
    const { db, sent, front } = await device('gus', { live })
    const shown = () => ['issues', 'comments', 'likes'].flatMap((name) => keysOf(db, name)).join()
    const states = new Set([shown()])
    for (const name of ['issues', 'comments', 'likes'])
      db.collections[name].subscribeChanges(() => states.add(shown()))
    const ann = (await instance().device('ann')).db
    await ann.write(change('SECRET-1', { project: 'open' })).confirmed
    await until(() => keysOf(db).length === 2)
    await ann.write(change('SECRET-1', { project: 'SECRET', title: 'hidden again' })).confirmed
    await until(() => keysOf(db).length === 1)
    expect([...states]).toEqual(['a,a1', 'SECRET-1,a,SECRET-c,a1,SECRET-like'])
    expect(sent.text).not.toContain('hidden again')
    expect([snapshots(front), errorsOf(db), errorsOf(ann)]).toEqual([1, [], []])
  })

  test.each([true, 'long-poll', false])(
    'who gains a scope downloads only that scope, live: %s',
    async (live) => {
      const { device, write } = await workspace(kind)
      await write(put({ issues: many(500, 'open') }))
      await write((tx) => tx.comments.insert(comment('deleted before', 'SECRET-1')))
      const { db, sent } = await device('gus', { live })
      const before = sent.bytes
      await write((tx) => tx.comments.delete('deleted before'))
      await write(put({ members: [member('gus', 'SECRET')] }))
      if (!live) await db.sync()
      await until(() => keysOf(db, 'likes').length)
      expect(keysOf(db, 'comments')).toEqual(['SECRET-c', 'a1'])
      expect(sent.bytes - before).toBeLessThan(before / 20)
      expect(sent.text).not.toContain('deleted before')
    },
  )

  test('who is removed gets nothing later from any instance, and the rows leave the store', async () => {
    const { instance, write } = await workspace(kind)
    const storage = memoryStorage()
    const { db, sent, front, open } = await instance().device('ann', { storage })
    await until(() => front.open(isLive).length)
    await Promise.all([
      write((tx) => tx.members.delete('ann in SECRET')),
      write(change('SECRET-1', { title: 'said afterwards' })),
      write(change('a', { title: 'last' })),
    ])
    await until(() => db.collections.issues.get('a').title === 'last')
    expect(sent.text).not.toContain('afterwards')
    await db.close()
    await front.down()
    const offline = open()
    await offline.preload()
    expect([keysOf(offline), keysOf(offline, 'likes')]).toEqual([['SECRET-draft', 'a'], []])
  })

  test.each(['the same instance', 'a new one'])('an offline device loses its rows at %s', async (where) => {
    const { device, instance, write } = await workspace(kind)
    const storage = memoryStorage()
    const { db, front } = await device('ann', { storage })
    await front.down()
    const edit = db.write(change('SECRET-1', { title: 'typed offline' }))
    const removal = db.write((tx) => tx.comments.delete('SECRET-c'))
    await db.write(change('a', { title: 'still mine' })).saved
    await db.close()
    await write((tx) => tx.members.delete('ann in SECRET'))
    await write(change('SECRET-1', { title: 'said afterwards' }))
    const back = await (where === 'a new one' ? instance() : { device }).device('ann', { storage })
    await until(
      () => back.db.outbox.size === 2 && back.db.outbox.toArray.every(({ state }) => state === 'failed'),
    )
    await until(() => keysOf(back.db).length === 2)
    expect(back.db.outbox.toArray.map(({ id }) => id)).toEqual([edit.id, removal.id])
    expect(JSON.stringify(back.db.outbox.toArray)).toContain('typed offline')
    expect([keysOf(back.db, 'comments'), back.db.collections.issues.get('a').title]).toEqual([
      ['a1'],
      'still mine',
    ])
    expect(back.sent.text).not.toContain('afterwards')
  })

  // A stream server's history is read whole at a start, and is not kept.
  test.each(kind === 'a URL' ? ['the same'] : ['the same', 'a new'])(
    'a returning device gets only what left, from %s instance',
    async (which) => {
      const first = await workspace(kind)
      await first.write(put({ issues: many(500, 'open') }))
      const storage = memoryStorage()
      await (await first.device('ann', { storage })).db.close()
      await first.write((tx) => tx.issues.delete('open 1'))
      await first.write(change('a', { project: 'elsewhere' }))
      await first.write((tx) => tx.members.delete('ann in SECRET'))
      const { db, sent } = await (which === 'a new' ? first.instance() : first).device('ann', { storage })
      await db.sync()
      expect([keysOf(db).length, keysOf(db, 'comments'), keysOf(db, 'likes')]).toEqual([500, [], []])
      expect(sent.bytes).toBeLessThan(3000)
    },
  )

  test.each([
    ['a quiet stream', false],
    ['a busy stream', true],
  ])('scopes that a new context gives are downloaded alone, on %s', async (_name, isBusy) => {
    const { instance, stream, write } = await workspace(kind)
    await write(put({ issues: [...many(500, 'open'), issue('b', 'other')] }))
    let projects = ['open']
    const { device, handle } = instance({
      authorize: () => ({ stream, user: 'gus', context: projects }),
      access: { ...access, user: (_tx, { context }) => context.map((name) => `project:${name}`) },
    })
    const { db, sent } = await device('gus')
    await until(() => sent.text.includes('event: control'))
    const before = sent.bytes
    projects = ['SECRET', 'other', 'open']
    await handle.revoke('gus')
    if (isBusy) await write(change('a', { title: 'meanwhile' }))
    await expect.poll(() => keysOf(db).length).toBe(503)
    expect(keysOf(db, 'comments')).toEqual(['SECRET-c', 'a1'])
    expect(sent.bytes - before).toBeLessThan(5000)
    projects = ['other']
    await handle.revoke('gus')
    await expect.poll(() => keysOf(db)).toEqual(['b'])
  })

  test('devices that gain scopes together, and again at once, download only those', async () => {
    const { instance, stream, write } = await workspace(kind)
    await write(put({ issues: [...many(500, 'open'), issue('b', 'other')] }))
    const projects = ['open']
    const { device, handle } = instance({
      authorize: () => ({ stream, user: 'gus', context: [...projects] }),
      access: { ...access, user: (_tx, { context }) => context.map((name) => `project:${name}`) },
    })
    const devices = [await device('gus'), await device('gus'), await device('gus')]
    await until(() => devices.every(({ sent }) => sent.text.includes('event: control')))
    const before = devices.map(({ sent }) => sent.bytes)
    for (const [project, count] of [
      ['other', 502],
      ['SECRET', 503],
    ]) {
      projects.push(project)
      await handle.revoke('gus')
      await expect.poll(() => devices.map(({ db }) => keysOf(db).length)).toEqual([count, count, count])
    }
    devices.forEach(({ sent }, at) => expect(sent.bytes - before[at]).toBeLessThan(10_000))
  })

  test('a user who loses most rows starts again, and one who loses the same few of many does not', async () => {
    const { device, write } = await workspace(kind)
    await write(put({ issues: [...many(300, 'open'), ...many(500, 'SECRET')] }))
    const devices = [await device('gus'), await device('ann')]
    await until(() => devices.every(({ sent }) => sent.text.includes('event: control')))
    await write((tx) => many(300, 'open').forEach(({ id }) => tx.issues.delete(id)))
    await expect.poll(() => devices.map(({ db }) => keysOf(db).length)).toEqual([1, 503])
    expect(devices.map(({ front }) => snapshots(front))).toEqual([2, 1])
  })

  test('a deploy reaches devices whose rows its rules change, and costs the others nothing', async () => {
    const { instance } = await workspace(kind)
    const storage = memoryStorage()
    const visit = async (options) => {
      const { db, front } = await instance(options).device('gus', { storage })
      await db.sync()
      const seen = [keysOf(db), keysOf(db, 'comments'), snapshots(front)]
      await db.close()
      return seen
    }
    const { comments: _, ...rows } = access.rows
    expect(await visit({ access: undefined })).toEqual([
      ['SECRET-1', 'SECRET-draft', 'a'],
      ['SECRET-c', 'a1'],
      1,
    ])
    expect(await visit({})).toEqual([['a'], ['a1'], 1])
    expect(await visit({ access: { ...access, rows: { ...access.rows, invites: () => 'admins' } } })).toEqual(
      [['a'], ['a1'], 0],
    )
    expect(await visit({ access: { ...access, rows } })).toEqual([['a'], [], 1])
    expect(await visit({ access: { ...access, user: () => [] } })).toEqual([[], [], 1])
    expect((await visit({ access: undefined }))[0]).toHaveLength(3)
  })

  test('a rule that throws hides the row, and is reported', async () => {
    const { instance, errors } = await workspace(kind)
    const issues = (row) => (row.title === 'poison' ? row.missing.field : access.rows.issues(row))
    const user = (tx, reader) =>
      reader.user === 'eve' ? Promise.resolve(['project:open']) : access.user(tx, reader)
    const { device, write } = instance({ access: { user, rows: { ...access.rows, issues } } })
    const { db, sent } = await device('gus')
    await write(change('a', { title: 'poison' }))
    await until(() => !keysOf(db).length)
    expect([keysOf(db, 'comments'), sent.text.includes('poison')]).toEqual([[], false])
    expect(errors.map(({ message }) => message)).toEqual([
      expect.stringContaining('access.rows.issues failed'),
    ])
    expect(keysOf((await device('eve')).db, 'members')).toEqual([])
    expect(errors.at(-1).message).toMatch(/access.user failed.*synchronous/)
  })

  const [short, flag] = [z.string().max(10), z.boolean()]
  const fromDraft = ({ draft, ...row }) => ({ ...row, hidden: draft ?? row.hidden })
  const longTitle = ({ title, ...row }) => ({
    ...row,
    title: `${title} is long`.padEnd(20),
    hidden: row.draft,
  })
  test.each([
    ['reads the field that migrate makes', z.object({ title: short, hidden: flag }), fromDraft, ['a'], false],
    ['reads a default', z.object({ title: z.never(), hidden: flag.default(true) }), undefined, [], false],
    ['reads a valid field', z.object({ title: short, hidden: flag }), longTitle, ['a'], false],
    [
      'cannot trust a default beside an unknown field',
      z.strictObject({ hidden: flag.default(false) }),
      undefined,
      [],
      true,
    ],
    [
      'cannot trust a field that a check across fields names',
      z.object({ hidden: flag.optional() }).refine(() => false, { path: ['hidden'] }),
      undefined,
      [],
      true,
    ],
    ['cannot read an invalid field', z.object({ hidden: flag }), undefined, [], true],
    [
      'cannot read what a transform makes',
      z.object({ title: short, draft: flag }).transform(fromDraft),
      undefined,
      ['a'],
      true,
    ],
  ])('where a row fails the schema, its rule %s', async (_, schema, migrate, keys, isReported) => {
    const { instance, errors } = await workspace(kind)
    const { read } = instance({
      state: createStateSchema({ issues: { schema, type: 'issues', primaryKey: 'id', migrate } }),
      mutators: undefined,
      access: { user: () => 'all', rows: { issues: (row) => (row.hidden ? [] : 'all') } },
    })
    const sent = (await read('gus', 'offset=-1')).events.map(({ key }) => key)
    expect(sent.filter((key) => key !== 'SECRET-1')).toEqual(keys)
    expect(errors.some(({ message }) => /issues failed.*SECRET-draft fails the schema/.test(message))).toBe(
      isReported,
    )
  })

  test('a row that fails the schema gains no field that it lacks', async () => {
    const { instance } = await workspace(kind)
    const schema = z.object({ title: z.never(), publishedAt: z.number().optional() })
    const { read } = instance({
      state: createStateSchema({ issues: { schema, type: 'issues', primaryKey: 'id' } }),
      mutators: undefined,
      access: { user: () => 'all', rows: { issues: (row) => ('publishedAt' in row ? 'all' : []) } },
    })
    expect((await read('gus', 'offset=-1')).events).toEqual([])
  })

  test('a page that was rendered on the server goes on from its snapshot', async () => {
    const { handle, stream, device, write } = await workspace(kind)
    const initialSnapshot = await handle.snapshot(stream, { user: 'gus' })
    await write(change('a', { project: 'SECRET' }))
    const { db, front } = await device('gus', { initialSnapshot })
    await until(() => !keysOf(db).length)
    expect(snapshots(front)).toBe(0)
  })

  test.each(['fetched', 'rendered'])(
    'rows that enter sort among those of a %s snapshot as they were made',
    async (how) => {
      const { handle, stream, device, write } = await workspace(kind)
      const ids = [9, 8, 7, 6, 5, 4].map(String)
      await write(put({ issues: ids.map((id, n) => issue(id, n % 2 ? 'open' : 'other')) }))
      const initialSnapshot = how === 'rendered' ? await handle.snapshot(stream, { user: 'gus' }) : undefined
      const { db } = await device('gus', { initialSnapshot })
      await write(put({ issues: [issue('3', 'open')], members: [member('gus', 'other')] }))
      await until(() => keysOf(db).length === 8)
      const inOrder = db.collections.issues.toArray.sort((a, b) => a._firstSeq - b._firstSeq)
      expect(inOrder.map(({ id }) => id)).toEqual(['a', ...ids, '3'])
    },
  )

  if (kind !== 'a URL') {
    test('a reader’s history leaves out what a row said while its parent was hidden', async () => {
      const { handle, stream, write } = await workspace(kind)
      const say = (text) => write(put({ comments: [{ id: 'c', issueId: 'SECRET-1', text }] }))
      await say('SECRET words')
      // These share a commit.
      await Promise.all([
        say('SECRET too'),
        say('Fit to print'),
        write(change('SECRET-1', { project: 'open' })),
      ])
      const texts = async (user) =>
        (await handle.history(stream, 'comments', 'c', { user })).map(({ before, after }) => [
          before?.text,
          after?.text,
        ])
      expect(await texts('gus')).toEqual([[undefined, 'Fit to print']])
      await say('In the open')
      expect(await texts('gus')).toEqual([['Fit to print', 'In the open']])
      expect(await texts('ann')).toHaveLength(4)
    })

    test('compactions in quick succession are no error to a live device', async () => {
      const { device, handle, stream, write } = await workspace(kind)
      const { db, front } = await device('gus')
      for (let count = 2; count < 5; count++) {
        await until(() => front.open(isLive).some(({ status }) => status))
        await handle.compact(stream)
        await until(() => snapshots(front) === count && db.status.upToDate)
        await write(change('a', { title: `${count}` }))
        await expect.poll(() => db.collections.issues.get('a').title).toBe(`${count}`)
      }
      expect(errorsOf(db)).toEqual([])
    })

    test('after a restart, a user can make again a row whose child they saw', async () => {
      const first = await workspace(kind)
      await first.write((tx) => tx.issues.delete('a'))
      const { db } = await first.instance().device('gus')
      await db.mutate.upsert(['issues', issue('a', 'open')]).confirmed
      expect(keysOf(db, 'comments')).toEqual(['a1'])
    })

    test('a reader’s history leaves out what a row said while it was hidden', async () => {
      const { handle, stream, write } = await workspace(kind)
      await write(put({ issues: [issue('n', 'open', { draft: true, title: 'SECRET words' })] }))
      await write(change('n', { title: 'Fit to print' }))
      await write(change('n', { draft: false }))
      const titles = async (key, reader?) =>
        (await handle.history(stream, 'issues', key, reader)).map(({ before, after }) => [
          before?.title,
          after?.title,
        ])
      expect(await titles('n', { user: 'gus' })).toEqual([[undefined, 'Fit to print']])
      expect(await titles('n', { user: 'ann' })).toEqual(await titles('n'))
      await write(change('n', { project: 'SECRET' }))
      expect(await titles('n', { user: 'gus' })).toEqual([])
      await expect(titles('n', { user: undefined })).rejects.toThrow('no user')
    })
  }

  test('a lazy collection gains and loses a scope', async () => {
    const { device, write } = await workspace(kind)
    await write(put({ issues: [...many(3000, 'big'), ...many(3000, 'open')] }))
    const { db, open } = await device('gus', {
      storage: memoryStorage(),
      state: stateWith({ syncMode: 'lazy' }),
    })
    const has = async (from, key) => (
      await from.collections.issues.utils.load([key]),
      from.collections.issues.has(key)
    )
    await db.utils.awaitTxId((await write(put({ members: [member('gus', 'big')] }))).txid)
    expect(await has(db, 'big 7')).toBe(true)
    await db.utils.awaitTxId((await write((tx) => tx.members.delete('gus in big'))).txid)
    await db.close()
    const again = open()
    await again.preload()
    expect([await has(again, 'big 7'), await has(again, 'big 8'), await has(again, 'open 7')]).toEqual([
      false,
      false,
      true,
    ])
  })

  test('a client of release 0.2 follows its scopes, and its writes are confirmed', async () => {
    const { listen, write } = await workspace(kind)
    const { front } = await listen()
    const old = await import(released('src/index.ts', 'ce91964'))
    const db = old.createStreamDB({
      streamOptions: { url: `${front.url}/sync`, headers: { 'x-user': 'gus' } },
      state: stateWith(),
      server: true,
    })
    onCleanup(() => db.close())
    await db.preload()
    await db.write(change('a', { title: 'old' })).confirmed
    await write(put({ members: [member('gus', 'SECRET')] }))
    await until(() => keysOf(db, 'likes').length)
    await write((tx) => tx.members.delete('gus in open'))
    await expect.poll(() => keysOf(db)).toEqual(['SECRET-1'])
  })

  test('a commit runs no rule for users whom it does not concern, and sends them nothing', async () => {
    const { instance } = await workspace(kind)
    const calls: string[] = []
    const user = (tx, reader) => (calls.push(reader.user), access.user(tx, reader))
    const { handle, write, read } = instance({ access: { ...access, user } })
    const { offset } = await read('gus', 'offset=now')
    const poll = read('gus', `offset=${encodeURIComponent(offset)}&live=long-poll&changes=patches`)
    const live = (
      await handle(readRequest('offset=now&live=sse&changes=patches', { user: 'gus' }))
    ).body.getReader()
    await live.read()
    const next = live.read()
    calls.length = 0
    for (let n = 0; n < 20; n++)
      await write(put({ issues: [issue(n + '', 'SECRET')], members: [member(n + '', 'x')] }))
    expect(calls).toEqual([])
    await write(change('a', { title: 'for Gus' }))
    expect((await poll).text).toContain('for Gus')
    expect(new TextDecoder().decode((await next).value)).toContain('for Gus')
    await live.cancel()
  })
}
