// What two users come to when neither has seen the other's write.
import { createStateSchema } from 'streamdb'
import { defineMutators } from 'streamdb/schema'
import { memoryStorage } from 'streamdb/testing'
import { describe, expect, test } from 'vitest'
import { z } from 'zod'
import { faults, isAppend, until } from '../support'
import { failureOf } from '../writes/world'
import { BACK_ENDS, rowIn, usersOnOneServer, WAYS } from './users'

const users = usersOnOneServer()

const schema = z.object({
  id: z.string(),
  title: z.string(),
  done: z.boolean().optional(),
  votes: z.number().default(0),
  tags: z.array(z.string()).default([]),
  prefs: z.record(z.string(), z.any()).nullish(),
  watchers: z.array(z.string()).nullish(),
})
const stateOf = (more = {}) =>
  createStateSchema({
    cards: {
      schema,
      type: 'card',
      primaryKey: 'id',
      fields: { votes: 'counter', tags: 'set', watchers: 'set' },
      ...more,
    },
  })
const state = stateOf()
const mutators = defineMutators(state, {
  add: { run: (tx, row) => tx.cards.insert(row) },
  remove: { run: (tx) => tx.cards.delete('a') },
  drop: { run: (tx, id) => tx.cards.delete(id) },
  rename: { run: (tx, id) => tx.cards.update(id, (row) => void (row.title = 'renamed')) },
  finishAll: {
    run: (tx) => tx.cards.find({}).forEach(({ id }) => tx.cards.update(id, (row) => void (row.done = true))),
  },
  voteByTitle: {
    run(tx, title) {
      const [found] = tx.cards.find({ title })
      if (found) tx.cards.update(found.id, (row) => void row.votes++)
      else tx.cards.insert(card(title, { votes: 1 }))
    },
  },
  vote: {
    run: (tx, id) =>
      tx.cards.get(id)
        ? tx.cards.update(id, (row) => void row.votes++)
        : tx.cards.insert(card(id, { votes: 1 })),
  },
})

const card = (id, fields = {}) => ({ id, title: id, votes: 0, tags: [], ...fields })
const change = (db, recipe, key = 'a', options?) => db.write((tx) => tx.cards.update(key, recipe), options)
const insert = (db, ...row: [string, object?]) => db.write((tx) => tx.cards.insert(card(...row)))

const cases = BACK_ENDS.flatMap((backEnd) => WAYS.map((way) => [backEnd, way] as const))

describe.each(cases)('with %s, %s', (backEnd, way) => {
  async function start(fields = {}, { own = {}, ...options }: any = {}) {
    const events = [state.cards.insert({ value: card('a', fields) })]
    const scene = await users(backEnd, { state, mutators, events, ...options })
    const [ann, bob] = [await scene.open(own), await scene.open()]
    /** Both users, and the stream, have this row. */
    async function expectRow(key, row) {
      await scene.settle(ann, bob)
      await Promise.all([ann, bob].map((db) => db.collections.cards.utils.load([key])))
      const rows = [rowIn(ann, 'cards', key), rowIn(bob, 'cards', key), (await scene.stored('card'))[key]]
      expect(rows).toEqual([row, row, row])
    }
    const race = (own, peer) => scene.unseen(way, ann, own, () => peer().confirmed)
    return { ...scene, ann, bob, expectRow, race }
  }

  describe('an object that both make', () => {
    const setColor = (row) => void (((row.prefs ??= {}).look ??= {}).color = 'red')
    const setSize = (row) => void (((row.prefs ??= {}).look ??= {}).size = 2)

    test.each([{}, { prefs: null }])(
      'has the fields of both, and undo takes back one: from %o',
      async (first) => {
        const { ann, bob, race, expectRow } = await start(first)
        await race(
          () => change(ann, setColor),
          () => change(bob, setSize),
        )
        await expectRow('a', card('a', { prefs: { look: { color: 'red', size: 2 } } }))
        ann.undo()
        await expectRow('a', card('a', { prefs: { look: { size: 2 } } }))
      },
    )

    test('is kept when the other’s undo removes theirs', async () => {
      const { ann, bob, race, expectRow } = await start()
      await change(ann, setColor).confirmed
      await bob.sync()
      await race(ann.undo, () => change(bob, setSize))
      await expectRow('a', card('a', { prefs: { look: { size: 2 } } }))
    })
  })

  describe.each([undefined, null])('a set that becomes %s', (none) => {
    const cleared = card('a', none === null ? { watchers: none } : {})
    const clear = (db, options?) => change(db, (row) => void (row.watchers = none), 'a', options)
    const watch = (db, name, options?) =>
      change(db, (row) => void (row.watchers ??= []).push(name), 'a', options)

    test('keeps the item that a peer has added', async () => {
      const { ann, bob, race, expectRow } = await start({ watchers: ['old'] })
      await race(
        () => clear(ann),
        () => watch(bob, 'bob'),
      )
      await expectRow('a', card('a', { watchers: ['bob'] }))
    })

    test('goes where there is no such item, also among debounced calls, and undo brings it back', async () => {
      const { ann, expectRow } = await start({ watchers: ['old'] })
      clear(ann)
      await expectRow('a', cleared)
      ann.undo()
      await expectRow('a', card('a', { watchers: ['old'] }))
      const options = { debounce: { key: 'watchers', ms: 1 } }
      clear(ann, options)
      watch(ann, 'ann', options)
      await expectRow('a', card('a', { watchers: ['ann'] }))
      watch(ann, 'cy', options)
      clear(ann, options)
      await expectRow('a', cleared)
    })
  })

  describe('an insert of a key that a peer has taken', () => {
    test.each(['drop', 'rename'])('takes a later call of %s on its row with it', async (name) => {
      const { ann, bob, race, expectRow } = await start()
      const call = await race(
        () => (ann.mutate.add(card('new')), ann.mutate[name]('new')),
        () => insert(bob, 'new', { title: 'Bob’s' }),
      )
      await expect(call.confirmed).rejects.toThrow(/builds on|got there first/)
      await expectRow('new', card('new', { title: 'Bob’s' }))
    })

    describe.each([
      ['undone and redone', (db) => [db.undo(), db.redo()]],
      ['deleted and brought back', (db) => [db.write((tx) => tx.cards.delete('new')), db.undo()]],
    ])('and whose row is then %s', (_, bringBack) => {
      test.each([
        ['an edit', (db) => change(db, (row) => void (row.title = 'renamed'), 'new')],
        ['a delete', (db) => db.write((tx) => tx.cards.delete('new'))],
        ['a call', (db) => db.mutate.rename('new')],
      ])('takes %s of that row with it', async (_, last) => {
        const { ann, bob, race, expectRow } = await start()
        const write = await race(
          () => (insert(ann, 'new'), bringBack(ann), last(ann)),
          () => insert(bob, 'new', { title: 'Bob’s' }),
        )
        await failureOf(write)
        await expectRow('new', card('new', { title: 'Bob’s' }))
      })
    })

    const bobs = card('b', { title: 'Bob’s' })

    test.each(['eager', 'lazy'])('fails whole, with the edits that follow it (%s)', async (syncMode) => {
      const { ann, bob, race, expectRow } = await start(
        {},
        { own: { state: stateOf({ syncMode }), storage: memoryStorage() } },
      )
      await ann.collections.cards.utils.load(['a'])
      const [write, edit, other] = await race(
        () => [
          ann.write((tx) => {
            tx.cards.update('a', (row) => void row.votes++)
            tx.cards.insert(card('b', { title: 'Ann’s' }))
          }),
          change(ann, (row) => void (row.title = 'Ann’s, edited'), 'b'),
          insert(ann, 'c'),
        ],
        () => insert(bob, 'b', bobs),
      )
      expect(await failureOf(write)).toMatchObject({ code: 'conflict' })
      await failureOf(edit)
      await other.confirmed
      await expectRow('a', card('a'))
      await expectRow('b', bobs)
      expect(ann.outbox.get(write.id)).toMatchObject({
        state: 'failed',
        changes: [{}, { value: { title: 'Ann’s' } }],
      })

      await failureOf(ann.outbox.utils.retry(write.id))
      await bob.write((tx) => tx.cards.delete('b')).confirmed
      await ann.sync()
      await ann.outbox.utils.retry(write.id).confirmed
      await ann.outbox.utils.retry(edit.id).confirmed
      await expectRow('a', card('a', { votes: 1 }))
      await expectRow('b', card('b', { title: 'Ann’s, edited' }))
    })

    test.each([
      ['a mutator', (db) => db.mutate.add(card('b'))],
      ['the same row', (db) => insert(db, 'b', bobs)],
      [
        'a recipe that then upserts it',
        (db) => db.write((tx) => void [tx.cards.insert(card('b')), tx.cards.upsert(card('b'))]),
      ],
    ])('fails for %s', async (_, make) => {
      const { ann, bob, race, expectRow, errors } = await start()
      const write = await race(
        () => make(ann),
        () => insert(bob, 'b', bobs),
      )
      expect([(await failureOf(write)).code, errors]).toEqual(['conflict', []])
      await expectRow('b', bobs)
    })

    test('does not delete it when a debounced write takes the insert back', async () => {
      const { ann, bob, race, expectRow } = await start()
      const options = { debounce: { key: 'b', ms: 1 } }
      const recipes = [
        (tx) => tx.cards.insert(card('b')),
        (tx) => tx.cards.delete('b'),
        (tx) => tx.cards.insert(card('c')),
      ]
      await race(
        () => recipes.map((recipe) => ann.write(recipe, options)),
        () => insert(bob, 'b', bobs),
      )
      await expectRow('b', bobs)
    })

    test('leaves readers of the plain State Protocol with the peer’s row', async () => {
      const { ann, bob, race, stream } = await start()
      await race(
        () => insert(ann, 'b'),
        () => insert(bob, 'b', bobs),
      )
      await until(
        async () => (await stream.read()).findLast(({ key }) => key === 'b').value.title === bobs.title,
      )
    })
  })

  describe.each(['before it is sent', 'after it is confirmed'])('an undo %s', (when) => {
    async function undone({ ann, race }, own, peer) {
      await race(() => [own(), when === 'before it is sent' && ann.undo()], peer)
      if (when !== 'before it is sent') ann.undo()
    }

    test.each([
      ['a delete', (db) => db.collections.cards.delete('a')],
      ['a mutator’s delete', (db) => db.mutate.remove()],
    ])('of %s gives the row back with a peer’s changes', async (_, remove) => {
      const scene = await start({ votes: 5 })
      const vote = (row) => void Object.assign(row, { votes: row.votes + 2, title: 'Bob’s' })
      await undone(
        scene,
        () => remove(scene.ann),
        () => change(scene.bob, vote),
      )
      await scene.expectRow('a', card('a', { votes: 7, title: 'Bob’s' }))
      expect(scene.ann.outbox.size).toBe(0)
    })

    test.each([
      ['a tag that a peer added first', (row) => void row.tags.push('x'), { tags: ['old', 'x'] }],
      ['a tag that a peer removed first', (row) => void row.tags.pop(), { tags: [] }],
      ['a value that a peer set first', (row) => void (row.done = true), { tags: ['old'], done: true }],
    ])('leaves %s', async (_, recipe, fields) => {
      const scene = await start({ tags: ['old'] })
      await undone(
        scene,
        () => change(scene.ann, recipe),
        () => change(scene.bob, recipe),
      )
      await scene.expectRow('a', card('a', fields))
    })

    test('gives a field back to the peer whose value the write replaced', async () => {
      const scene = await start()
      const retitle = (db, title) => change(db, (row) => void (row.title = title))
      await undone(
        scene,
        () => retitle(scene.ann, 'Ann’s'),
        () => retitle(scene.bob, 'Bob’s'),
      )
      await scene.expectRow('a', card('a', { title: 'Bob’s' }))
    })
  })

  test.each([
    ['a field', (db) => change(db, (row) => void (row.title = 'Ann’s')), 'a', { title: 'Bob’s' }],
    ['an insert', (db) => insert(db, 'b'), 'b', { done: true }],
  ])('the undo of %s leaves what a peer has just written there', async (_, make, key, fields) => {
    const { ann, bob, race, expectRow } = await start()
    await make(ann).confirmed
    await bob.sync()
    await race(ann.undo, () => change(bob, (row) => void Object.assign(row, fields), key))
    await expectRow(key, card(key, fields))
  })
})

describe.each(BACK_ENDS)('with %s', (backEnd) => {
  test('an inserted row goes when the edits of its set have been undone', async () => {
    const { open, stored } = await users(backEnd, { state })
    const ann = await open()
    insert(ann, 'a', { tags: ['x', 'y'] })
    await change(ann, (row) => void row.tags.shift()).confirmed
    await ann.undo().confirmed
    expect(rowIn(ann, 'cards', 'a').tags).toEqual(['x', 'y'])
    await ann.undo().confirmed
    expect([ann.collections.cards.size, await stored('card')]).toEqual([0, {}])
  })

  test('the undo of a queued call that throws on the device still takes it back', async () => {
    const picky = defineMutators(state, {
      vote: {
        run(tx, _, { onDevice }) {
          if (onDevice && tx.cards.get('a').done) throw new Error('It is done.')
          tx.cards.update('a', (row) => void row.votes++)
        },
      },
    })
    const scene = await users(backEnd, {
      state,
      mutators: picky,
      events: [state.cards.insert({ value: card('a') })],
    })
    const [ann, bob] = [await scene.open({ context: { onDevice: true } }), await scene.open()]
    const hold = scene.proxies.get(ann).rule(isAppend, faults.reset())
    ann.mutate.vote()
    await change(bob, (row) => void (row.done = true)).confirmed
    await until(() => rowIn(ann, 'cards', 'a').done)
    ann.undo()
    await change(bob, (row) => void (row.done = false)).confirmed
    hold.remove()
    await scene.settle(ann, bob)
    expect((await scene.stored('card')).a.votes).toBe(0)
  })
})

test('an insert from another producer replaces the row, as the State Protocol says', async () => {
  const { open, stream } = await users('no handler', { state })
  const ann = await open()
  await insert(ann, 'a').confirmed
  await stream.append(state.cards.insert({ value: card('a', { title: 'Theirs' }) }))
  await ann.sync()
  expect(rowIn(ann, 'cards', 'a').title).toBe('Theirs')
})

test('an insert that is appended twice is confirmed', async () => {
  const { open, stream, proxies } = await users('no handler', { state })
  const ann = await open({ live: false })
  proxies.get(ann).once(isAppend, async (request, next) => {
    await stream.append(JSON.parse(request.body))
    return next(request)
  })
  await insert(ann, 'a').confirmed
  expect([rowIn(ann, 'cards', 'a'), (await stream.read()).length >= 2]).toEqual([card('a'), true])
})

describe.each(BACK_ENDS)('with %s, a call outlives an insert that loses its key', (backEnd) => {
  test.each([
    ['vote', { votes: 6 }],
    ['voteByTitle', { votes: 6 }],
    ['finishAll', { done: true }],
  ])('if it can do without that row: %s', async (name, fields) => {
    const { open, unseen, stored } = await users(backEnd, { state, mutators })
    const [ann, bob] = [await open(), await open()]
    await unseen(
      'offline',
      ann,
      () => (insert(ann, 'new'), ann.mutate[name]('new')),
      () => insert(bob, 'new', { votes: 5 }).confirmed,
    )
    expect((await stored('card')).new).toMatchObject(fields)
  })
})

test('an undo that is too large for a handler throws, and stays the next step', async () => {
  const { open } = await users('a handler', { state, mutators })
  const ann = await open({ limits: { pushBytes: 10_000 } })
  insert(ann, 'earlier')
  for (const id of ['b', 'c'])
    ann.write((tx) => tx.cards.insert(card(id, { title: 'x'.repeat(6000) })), { undo: false })
  await ann.write((tx) => ['b', 'c'].forEach((id) => tx.cards.delete(id))).confirmed
  for (let tries = 0; tries < 2; tries++)
    expect(() => ann.undo()).toThrow(expect.objectContaining({ code: 'too-large' }))
  expect([...ann.collections.cards.keys()]).toEqual(['earlier'])
})

test.each(['eager', 'on-demand', 'lazy'])(
  '%s: utils.load gives an own row on a first visit that is offline',
  async (syncMode) => {
    const { open, proxies } = await users('no handler', { state: stateOf({ syncMode }) })
    const ann = await open({ preload: false, storage: memoryStorage() })
    await proxies.get(ann).down()
    insert(ann, 'new')
    await ann.collections.cards.utils.load(['new'])
    ann.collections.cards.update('new', (row) => void (row.done = true))
    expect([rowIn(ann, 'cards', 'new'), ann.status.ready]).toEqual([card('new', { done: true }), false])
  },
)
