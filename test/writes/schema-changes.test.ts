import { memoryStorage } from 'streamdb/testing'
import { describe, expect, test } from 'vitest'
import { z } from 'zod'
import { released } from '../../scripts/released.mjs'
import { change, rowsOf, teamsOnOneServer } from '../edits/world'
import { errorsOf, onCleanup, until } from '../support'
import { drained, edit, failureOf, put, shown, stateOf, stateOfWrite, thrownBy } from './world'

const team = teamsOnOneServer()
const releasedVersion = await import(released('src/index.ts'))
const release = (fields, definition = {}) => stateOf(z.object({ id: z.string(), ...fields }), definition)
const done = z.boolean().optional()
const titled = release({ title: z.string(), done })
const add = (db, row) => db.write((tx) => tx.todos.insert(row))

/** Lets release 1 queue some writes offline, and opens release 2 on its store, still offline. */
async function upgrade({ from = titled, to, rows = [], queue, version = undefined }) {
  const storage = memoryStorage()
  const scene = await team({ state: from, rows, users: 1 })
  const options = {
    state: from,
    storage,
    streamOptions: { url: scene.proxy.urlOf(scene.stream) },
    onError() {},
  }
  const old = version ? version.createStreamDB(options) : scene.open(options)
  onCleanup(() => old.close())
  await old.preload()
  await scene.goOffline(old)
  const writes = queue(old)
  await old.close()
  const reopen = (state) => scene.open({ state, storage })
  const db = reopen(to)
  await db.preload()
  return { ...scene, db, writes, reopen }
}

describe.each([
  ['the old name wins', ({ title, ...row }) => ({ ...row, summary: title ?? row.summary })],
  ['the new name wins', ({ title, ...row }) => ({ summary: title, ...row })],
])('a rename in which %s', (_, migrate) => {
  const renamed = release({ summary: z.string(), done }, { migrate })

  test.each([
    ['this version', undefined],
    ['the released version', releasedVersion],
  ])('shows the rows and writes of %s offline, and lands them under the new name', async (_, version) => {
    const { db, proxy, stream, written } = await upgrade({
      version,
      to: renamed,
      rows: [...'abc'].map((id) => ({ id, title: id })),
      queue: (old) => [
        edit(old, 'a', { title: 'edited' }),
        edit(old, 'b', { done: true }),
        add(old, { id: 'd', title: 'new' }),
      ],
    })
    const expected = [
      { id: 'a', summary: 'edited' },
      { id: 'b', summary: 'b', done: true },
      { id: 'c', summary: 'c' },
      { id: 'd', summary: 'new' },
    ]
    expect(rowsOf(db)).toEqual(expected)
    await stream.append(put({ id: 'a', summary: 'peer', done: true }), put({ id: 'b', summary: 'peer' }))
    await proxy.up()
    await drained(db)
    expect((await written()).slice(2).map(({ value, headers }) => [value, headers.edits])).toEqual([
      [{ id: 'a', summary: 'edited', done: true }, [{ path: ['summary'] }]],
      [{ id: 'b', summary: 'peer', done: true }, [{ path: ['done'] }]],
      [expected[3], undefined],
    ])
  })

  test('two users who upgrade one row at once do not undo each other', async () => {
    const { users, cross, written } = await team({ state: renamed, rows: [{ id: 'a', title: 'old' }] })
    await cross(
      () => change(users[0], 'a', (row) => void (row.summary += ' and new')),
      () => edit(users[1], 'a', { done: true }),
    )
    expect(users.map(rowsOf)).toEqual(Array(2).fill([{ id: 'a', summary: 'old and new', done: true }]))
    expect((await written())[1].headers.edits).toEqual([{ path: ['done'] }])
    await users[0].undo().confirmed
    expect(shown(users[0], 'a')).toEqual({ id: 'a', summary: 'old', done: true })
  })

  test('an old release’s edit of a row that holds both names is carried over', async () => {
    const rows = [{ id: 'a', title: 'old', summary: 'newer' }]
    const { db, proxy } = await upgrade({
      to: renamed,
      rows,
      queue: (old) => edit(old, 'a', { title: 'newest' }),
    })
    await proxy.up()
    await drained(db)
    expect(shown(db, 'a')).toEqual({ id: 'a', summary: 'newest' })
  })

  test('removing the new field does not bring the old one back', async () => {
    const state = release({ summary: z.string().optional() }, { migrate })
    const { db } = await team({ state, rows: [{ id: 'a', title: 'old' }], users: 1 })
    await edit(db, 'a', { summary: undefined }).confirmed
    expect(shown(db, 'a')).toEqual({ id: 'a' })
  })
})

describe.each([
  [
    'two fields',
    release(
      { first: z.string(), last: z.string() },
      {
        migrate: ({ name, ...row }) =>
          name === undefined ? row : { ...row, first: name.split(' ')[0], last: name.split(' ')[1] },
      },
    ),
    (row) => row,
  ],
  [
    'an object under the same name',
    release(
      { name: z.object({ first: z.string(), last: z.string() }) },
      {
        migrate: (row) =>
          typeof row.name === 'string'
            ? { ...row, name: { first: row.name.split(' ')[0], last: row.name.split(' ')[1] } }
            : row,
      },
    ),
    (row) => row.name,
  ],
])('a field that is split into %s', (_, to, nameOf) => {
  const rows = [{ id: 'a', name: 'Ann Lee' }]

  test('keeps the edits of two users', async () => {
    const { users, cross } = await team({ state: to, rows })
    await cross(
      () => change(users[0], 'a', (row) => void (nameOf(row).first = 'Anna')),
      () => change(users[1], 'a', (row) => void (nameOf(row).last = 'Li')),
    )
    expect(nameOf(shown(users[0], 'a'))).toMatchObject({ first: 'Anna', last: 'Li' })
  })

  test('takes a queued edit of the whole', async () => {
    const from = release({ name: z.string() })
    const { db, proxy } = await upgrade({
      from,
      to,
      rows,
      queue: (old) => edit(old, 'a', { name: 'Ann Smith' }),
    })
    await proxy.up()
    await drained(db)
    expect(nameOf(shown(db, 'a'))).toMatchObject({ first: 'Ann', last: 'Smith' })
  })
})

test('a queued change to a counter that is renamed is still added', async () => {
  const migrate = ({ votes, ...row }) => ({ likes: votes, ...row })
  const { db, proxy, stream } = await upgrade({
    from: release({ votes: z.number() }, { fields: { votes: 'counter' } }),
    to: release({ likes: z.number() }, { fields: { likes: 'counter' }, migrate }),
    rows: [{ id: 'a', votes: 1 }],
    queue: (old) => edit(old, 'a', { votes: 2 }),
  })
  await stream.append(put({ id: 'a', likes: 10 }))
  await proxy.up()
  await drained(db)
  expect(shown(db, 'a').likes).toBe(11)
})

test.each([
  ['this version', undefined],
  ['the released version', releasedVersion],
])(
  'an insert by %s that lacks a new required field fails whole, and lands once there is a migrate',
  async (_, version) => {
    const fields = { title: z.string(), rank: z.number() }
    const row = { id: 'a', title: 'typed' }
    const { db, proxy, writes, written, reopen } = await upgrade({
      version,
      to: release(fields),
      queue: (old) => add(old, row),
    })
    await proxy.up()
    await until(() => stateOfWrite(db, writes) === 'failed')
    const error = { code: 'invalid-write', message: expect.stringContaining('todos.rank') }
    expect([db.outbox.toArray, await written()]).toMatchObject([[{ error, changes: [{ value: row }] }], []])
    await db.close()

    const mended = reopen(release(fields, { migrate: (old) => ({ rank: 0, ...old }) }))
    await mended.preload()
    await mended.outbox.utils.retry(writes.id).confirmed
    expect(await written()).toMatchObject([{ value: { ...row, rank: 0 } }])
  },
)

describe('while both releases edit one row', () => {
  const merging = (counter, set, object, definition) =>
    release(
      {
        [counter]: z.number().default(0),
        [set]: z.array(z.string()).default([]),
        [object]: z.object({ city: z.string(), zip: z.string() }),
      },
      { fields: { [counter]: 'counter', [set]: 'set' }, ...definition },
    )
  const first = merging('likes', 'tags', 'address')
  const second = merging('votes', 'labels', 'place', {
    migrate: ({ likes, tags, address, ...row }) => ({
      ...row,
      votes: likes ?? row.votes,
      labels: tags ?? row.labels,
      place: address ?? row.place,
    }),
  })

  test.each(['in turn', 'at once'])(
    'a renamed counter, set and object keep all edits made %s',
    async (timing) => {
      const rows = [{ id: 'a', likes: 100, tags: ['a'], address: { city: 'old', zip: 'old' } }]
      const { db, open, cross } = await team({ state: second, rows, users: 1 })
      const old = open({ state: first })
      await old.preload()
      const ours = () =>
        change(db, 'a', (row) => void [row.votes++, row.labels.push('b'), (row.place.city = 'new')])
      const theirs = () =>
        change(old, 'a', (row) => void [row.likes++, row.tags.push('c'), (row.address.zip = 'new')])
      if (timing === 'at once') await cross(ours, theirs)
      else {
        await ours().confirmed
        await old.sync()
        await cross(theirs)
      }
      const place = { city: 'new', zip: 'new' }
      expect(shown(db, 'a')).toEqual({ id: 'a', votes: 102, labels: ['a', 'b', 'c'], place })
    },
  )

  const upgradeRow = (row) => {
    const { likes, tags, address, ...rest } = row
    return { ...rest, votes: likes ?? row.votes, labels: tags ?? row.labels, place: address ?? row.place }
  }
  function copyFirst(given) {
    const row = { ...given }
    if ('likes' in row) row.votes = row.likes
    if ('tags' in row) row.labels = row.tags
    delete row.likes
    delete row.tags
    return row
  }
  describe.each([
    ['a helper of migrate', (row) => upgradeRow(row)],
    ['a migrate that copies the row', copyFirst],
  ])('a counter and a set that are renamed by %s', (_, migrate) => {
    const counting = (counter, set, definition) =>
      release(
        { [counter]: z.number().default(0), [set]: z.array(z.string()).default([]) },
        { fields: { [counter]: 'counter', [set]: 'set' }, ...definition },
      )
    const theirs = (old) => change(old, 'a', (row) => void [row.likes++, row.tags.push('old')])
    const ours = (db) => change(db, 'a', (row) => void [row.votes++, row.labels.push('new')])
    async function releases(rows = []) {
      const scene = await team({ state: counting('votes', 'labels', { migrate }), rows, users: 1 })
      const old = scene.open({ state: counting('likes', 'tags') })
      await old.preload()
      return { ...scene, old }
    }

    test.each(['insert', 'upsert'])('go on from the values of the new release’s %s', async (operation) => {
      const { db, old, cross } = await releases()
      await db.write((tx) => tx.todos[operation]({ id: 'a', votes: 5, labels: ['first'] })).confirmed
      await old.sync()
      expect(shown(old, 'a')).toEqual({ id: 'a', likes: 5, tags: ['first'] })
      await cross(
        () => theirs(old),
        () => ours(db),
      )
      expect(shown(db, 'a')).toEqual({ id: 'a', votes: 7, labels: ['first', 'old', 'new'] })
    })

    test.each(['old', 'new'])(
      'keep both first edits of a row that had neither, the %s one first',
      async (first) => {
        const { db, old, cross } = await releases([{ id: 'a' }])
        const makers = [() => theirs(old), () => ours(db)]
        await cross(...(first === 'old' ? makers : makers.reverse()))
        const { votes, labels } = shown(db, 'a')
        expect([votes, labels.toSorted()]).toEqual([2, ['new', 'old']])
      },
    )
  })

  test('a counter that a table renames goes on from the new release’s insert', async () => {
    const counting = (name, definition) =>
      release({ [name]: z.number().default(0) }, { fields: { [name]: 'counter' }, ...definition })
    const names = { likes: 'votes' }
    const migrate = (row) =>
      Object.fromEntries(Object.entries(row).map(([name, value]) => [names[name] ?? name, value]))
    const rows = [{ id: 'earlier', likes: 1 }]
    const { db, open } = await team({ state: counting('votes', { migrate }), rows, users: 1 })
    const old = open({ state: counting('likes') })
    await db.write((tx) => tx.todos.insert({ id: 'a', votes: 5 })).confirmed
    await old.sync()
    await change(old, 'a', (row) => void row.likes++).confirmed
    await db.sync()
    expect(shown(db, 'a')).toEqual({ id: 'a', votes: 6 })
  })

  test('an older release sends a newer one’s write with the part of the upgrade that it needs', async () => {
    const migrate = ({ title, ...row }) => ({ ...row, summary: title ?? row.summary })
    const renamed = release({ summary: z.string() }, { migrate })
    const { db, proxy, open } = await upgrade({
      from: renamed,
      to: titled,
      rows: [{ id: 'a', title: 'old' }],
      queue: (newer) => edit(newer, 'a', { summary: 'new' }),
    })
    await proxy.up()
    await drained(db)
    const reader = open({ state: renamed })
    await reader.preload()
    expect(shown(reader, 'a')).toEqual({ id: 'a', summary: 'new' })
  })
})

describe.each([
  {
    name: 'fields that a version number converts',
    state: release(
      { v: z.literal(2), price: z.number(), ship: z.number() },
      {
        migrate: (row) =>
          row.v === 2 ? row : { ...row, v: 2, price: row.price * 100, ship: row.ship * 100 },
      },
    ),
    row: { v: 1, price: 10, ship: 2 },
    recipes: [(row) => void (row.price = 1500), (row) => void (row.ship = 300)],
    expected: { v: 2, price: 1500, ship: 300 },
  },
  {
    name: 'a counter that a version number converts',
    state: release(
      { v: z.literal(2), time: z.number() },
      {
        fields: { time: 'counter' },
        migrate: (row) => (row.v === 2 ? row : { ...row, v: 2, time: row.time * 60 }),
      },
    ),
    row: { v: 1, time: 5 },
    recipes: [(row) => void (row.time += 1), (row) => void (row.time += 10)],
    expected: { v: 2, time: 311 },
  },
  {
    name: 'a set whose items are converted',
    state: release(
      { tags: z.array(z.object({ name: z.string() })) },
      {
        fields: { tags: 'set' },
        migrate: (row) => ({ ...row, tags: row.tags.map((tag) => (tag.name ? tag : { name: tag })) }),
      },
    ),
    row: { tags: ['a', 'b', 'c'] },
    recipes: [(row) => void row.tags.shift(), (row) => void row.tags.splice(1, 1, { name: 'd' })],
    expected: { tags: [{ name: 'c' }, { name: 'd' }] },
  },
  {
    name: 'a set whose items have gained a default',
    state: release(
      { tags: z.array(z.object({ name: z.string(), color: z.string().default('gray') })) },
      { fields: { tags: 'set' } },
    ),
    row: { tags: [{ name: 'a' }, { name: 'b' }] },
    recipes: [(row) => void row.tags.shift(), (row) => void (row.tags[1].color = 'red')],
    expected: { tags: [{ name: 'b', color: 'red' }] },
  },
])('two users keep their edits of $name', ({ state, row, recipes, expected }) => {
  const rows = [{ id: 'a', ...row }]

  test('when their writes cross', async () => {
    const { users, cross } = await team({ state, rows })
    await cross(...recipes.map((recipe, user) => () => change(users[user], 'a', recipe)))
    expect(users.map((db) => shown(db, 'a'))).toEqual(Array(2).fill({ id: 'a', ...expected }))
  })

  test('when one was offline', async () => {
    const { users, settled } = await team({ state, rows })
    users[0].pause()
    change(users[0], 'a', recipes[0])
    await change(users[1], 'a', recipes[1]).confirmed
    users[0].resume()
    await settled()
    expect(users.map((db) => shown(db, 'a'))).toEqual(Array(2).fill({ id: 'a', ...expected }))
  })
})

test.each([
  {
    name: 'a counter and a set that are converted',
    from: release(
      { minutes: z.number(), tags: z.array(z.string()) },
      { fields: { minutes: 'counter', tags: 'set' } },
    ),
    to: release(
      { seconds: z.number(), labels: z.array(z.object({ name: z.string() })) },
      {
        fields: { seconds: 'counter', labels: 'set' },
        migrate: ({ minutes, tags, ...row }) =>
          tags ? { ...row, seconds: minutes * 60, labels: tags.map((name) => ({ name })) } : row,
      },
    ),
    row: { minutes: 5, tags: ['a'] },
    queued: { minutes: 6, tags: ['a', 'c'] },
    peers: { seconds: 900, labels: [{ name: 'b' }] },
    expected: { seconds: 960, labels: [{ name: 'b' }, { name: 'c' }] },
  },
  {
    name: 'one of two fields that are joined',
    from: release({ first: z.string(), last: z.string() }),
    to: release(
      { name: z.string() },
      { migrate: ({ first, last, ...row }) => (first ? { ...row, name: `${first} ${last}` } : row) },
    ),
    row: { first: 'Ann', last: 'Lee' },
    queued: { first: 'Anna' },
    peers: { first: 'Ann', last: 'Smith' },
    expected: { name: 'Anna Smith' },
  },
])('a queued change to $name keeps a peer’s', async ({ from, to, row, queued, peers, expected }) => {
  const queue = (old) => edit(old, 'a', queued)
  const { db, proxy, stream } = await upgrade({ from, to, rows: [{ id: 'a', ...row }], queue })
  await stream.append(put({ id: 'a', ...peers }))
  await proxy.up()
  await drained(db)
  expect(shown(db, 'a')).toEqual({ id: 'a', ...expected })
})

test('an item with defaults can leave the set that it was added to, and a long set takes few checks', async () => {
  let checks = 0
  const tags = z.array(z.object({ name: z.string(), token: z.string().default(() => crypto.randomUUID()) }))
  const state = release({ tags: tags.refine(() => ++checks) }, { fields: { tags: 'set' } })
  const many = Array.from({ length: 500 }, (_, at) => ({ name: String(at) }))
  const { db } = await team({ state, rows: [{ id: 'a', tags: many }], users: 1 })
  await change(db, 'a', (row) => void row.tags.push({ name: 'new' })).confirmed
  expect(checks).toBeLessThan(50)
  await db.undo().confirmed
  await change(db, 'a', (row) => void row.tags.shift()).confirmed
  expect(shown(db, 'a').tags).toMatchObject(many.slice(1))
})

test('a draft holds the defaults, and only what the user changed is sent', async () => {
  const state = release({
    shown: z.boolean().default(true),
    tags: z.array(z.string()).default([]),
    rank: z.number().default(5),
    token: z.string().default(() => crypto.randomUUID()),
    style: z.object({ color: z.string(), size: z.number() }).default({ color: 'red', size: 1 }),
  })
  const { users, cross, written } = await team({ state, rows: [{ id: 'a' }] })
  await cross(
    () =>
      change(users[0], 'a', (row) => {
        row.shown = !row.shown
        row.tags.push('x')
        row.rank++
        row.style.color = 'blue'
      }),
    () => change(users[1], 'a', (row) => void row.style.size++),
  )
  expect(shown(users[1], 'a')).toMatchObject({
    shown: false,
    tags: ['x'],
    rank: 6,
    style: { color: 'blue', size: 2 },
  })
  expect(JSON.stringify(await written())).not.toContain('token')
  await users[0].undo().confirmed
  expect(shown(users[0], 'a')).toMatchObject({
    shown: true,
    tags: [],
    rank: 5,
    style: { color: 'red', size: 2 },
  })
})

describe('a row that only a newer release can read', () => {
  const state = release({ title: z.string(), status: z.enum(['open']) })
  const [mine, newer] = ['open', 'archived'].map((status) => ({ id: 'a', title: status, status }))

  test('is not replaced by an insert, but is by an upsert or a delete', async () => {
    const { db, written } = await team({ state, rows: [newer, { ...newer, id: 'b' }], users: 1 })
    expect(thrownBy(() => add(db, mine))).toMatchObject({
      code: 'duplicate-key',
      message: expect.stringContaining('newer release'),
    })
    expect(thrownBy(() => edit(db, 'a', { title: 'x' })).code).toBe('invalid-write')
    await db.write((tx) => [tx.todos.upsert(mine), tx.todos.delete('b')]).confirmed
    expect((await written()).map(({ headers }) => headers.operation)).toEqual(['upsert', 'delete'])
  })

  test('fails an insert that was queued before it came', async () => {
    const { db, stream, written } = await team({ state, users: 1 })
    db.pause()
    const write = add(db, mine)
    await stream.append(put(newer))
    db.resume()
    expect([(await failureOf(write)).code, await written()]).toMatchObject(['conflict', [{ value: newer }]])
  })

  test('takes an edit that was queued before it came, and keeps the rest', async () => {
    const { db, stream, written } = await team({ state, rows: [mine], users: 1 })
    db.pause()
    const write = edit(db, 'a', { title: 'typed' })
    await stream.append(put(newer))
    db.resume()
    await write.confirmed
    expect((await written()).at(-1).value).toEqual({ ...newer, title: 'typed' })
  })
})

test('a migrate that throws is reported for that row, and loses neither it nor a queued write', async () => {
  const migrate = ({ title, ...row }) => ({ summary: title, ...row })
  const broken = (row) => {
    if (row.id !== 'good') throw new Error('no good')
    return migrate(row)
  }
  const { db, proxy, writes, reopen } = await upgrade({
    to: release({ summary: z.string() }, { migrate: broken }),
    rows: ['good', 'bad'].map((id) => ({ id, title: id })),
    queue: (old) => edit(old, 'bad', { title: 'typed' }),
  })
  expect(rowsOf(db)).toEqual([{ id: 'good', summary: 'good' }])
  const report = {
    code: 'invalid-row',
    key: 'bad',
    message: expect.stringContaining('migrate threw: no good'),
  }
  expect(errorsOf(db)).toContainEqual(expect.objectContaining(report))
  await proxy.up()
  await until(() => stateOfWrite(db, writes) === 'failed')
  await db.close()
  const mended = reopen(release({ summary: z.string() }, { migrate }))
  await mended.preload()
  await mended.outbox.utils.retry(writes.id).confirmed
  expect(shown(mended, 'bad').summary).toBe('typed')
})
