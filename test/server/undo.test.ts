// The undo of a mutator takes back what the server's run did, which may not be what the device's did.
import { randomUUID } from 'node:crypto'
import { defineMutators } from 'streamdb/schema'
import { describe, expect, test } from 'vitest'
import { state } from './support/app.mjs'
import { call, insert, rowsOn, setUp } from './support/world'

const mutators = defineMutators(state, {
  /** Takes as many of three seats as are left. */
  book: {
    run(tx, wanted) {
      const seats = Math.min(wanted, 3 - tx.issues.get('a').votes)
      if (seats) tx.issues.update('a', (row) => void (row.votes += seats))
    },
  },
})

test.each([
  ['nothing', 3],
  ['less', 2],
])('where the server did %s, undo and redo leave a peer’s count alone', async (_, peers) => {
  const { instance, stream, url } = await setUp([insert('a')])
  const { handle, listen } = instance({ mutators })
  const { front, client } = await listen()
  const ann = client('ann', { mutators, live: false })
  const votes = async () => (await rowsOn(stream)).a.votes
  await ann.preload()
  // The peer's event and the echo then come in one read, so the device never runs the call on the peer's row.
  front.once(
    ({ method }) => method === 'POST',
    async (request, next) => {
      await handle.mutate(url, 'book', peers)
      return next(request)
    },
  )
  await ann.mutate.book(3).confirmed
  expect(await votes()).toBe(3)
  await ann.undo().confirmed
  expect(await votes()).toBe(peers)
  await ann.redo().confirmed
  expect(await votes()).toBe(3)
})

test('a count that is too old to be known is taken back by the undo’s events, also after a refused write', async () => {
  const { instance, stream } = await setUp([insert('a', { votes: 1 })])
  const { push } = instance({ allow: () => true })
  const value = { id: 'a', title: 'a', author: 'ann', votes: 0 }
  const event = {
    type: 'issue',
    key: 'a',
    value,
    headers: { operation: 'update', edits: [{ path: ['votes'], add: -1 }] },
  }
  const writes = [
    { id: 'refused', n: [[1, 1]], events: [{ ...event, key: 'missing' }] },
    { id: 'undo', n: [[3, 3]], undoes: 'forgotten', events: [event] },
  ]
  expect(await push(writes)).toMatchObject({ applied: ['undo'] })
  expect((await rowsOn(stream)).a.votes).toBe(0)
})

test('a call and its undo in one push leave the row as it was', async () => {
  const { instance, stream } = await setUp([insert('a', { votes: 2 })])
  const guess = state.issues.update({ value: { id: 'a', title: 'a', author: 'ann', votes: -1 } })
  const writes = [
    { id: 'call', name: 'book', args: 3 },
    { id: 'undo', undoes: 'call', events: [guess] },
  ]
  expect(await instance({ mutators }).push(writes)).toMatchObject({ applied: ['call', 'undo'] })
  expect((await rowsOn(stream)).a.votes).toBe(2)
})

describe('a handler that takes only mutators', () => {
  const undoOf = (undoes, events = []) => ({ id: randomUUID(), undoes, events })
  const rules = defineMutators(state, {
    ...mutators,
    vote: {
      run(tx, _, { user }) {
        tx.counters.insert({ id: user, last: 1 })
        tx.issues.update('a', (row) => void row.votes++)
      },
    },
    unvote: {
      run(tx, _, { user }) {
        tx.counters.delete(user)
        tx.issues.update('a', (row) => void row.votes--)
      },
    },
    pay: { undo: false, run: (tx) => tx.issues.update('a', (row) => void row.votes++) },
    grant: { privileged: true, run: (tx) => tx.issues.update('a', (row) => void row.votes++) },
  })
  async function start() {
    const scene = await setUp([insert('a')])
    const votes = async () => (await rowsOn(scene.stream)).a.votes
    const instance = () => scene.instance({ mutators: rules, allow: undefined })
    return { ...scene, ...instance(), instance, votes }
  }

  test('lets a user undo and redo their own calls', async () => {
    const { listen, votes } = await start()
    const bob = (await listen()).client('bob', { mutators: rules })
    await bob.preload()
    bob.mutate.vote()
    await bob.mutate.book(1).confirmed
    const seen = []
    for (const step of [bob.undo, bob.undo, bob.redo, bob.redo, bob.undo]) {
      await step().confirmed
      seen.push(await votes())
    }
    expect([seen, bob.collections.counters.size, bob.outbox.size]).toEqual([[1, 0, 1, 2, 1], 1, 0])
  })

  test('holds a redo to the mutator’s rules', async () => {
    const { listen, votes, handle, url } = await start()
    const bob = (await listen()).client('bob', { mutators: rules, live: false })
    await bob.preload()
    await bob.mutate.book(3).confirmed
    await bob.undo().confirmed
    await handle.mutate(url, 'book', 2)
    await bob.redo().confirmed
    expect(await votes()).toBe(3)
  })

  test('reverses a call once, only for its user, and whatever the undo’s events say', async () => {
    const { push, instance, votes, stream } = await start()
    await push([call('book', 2, 'first'), call('book', 1, 'second')])
    expect((await push([undoOf('first')], { user: 'bob' })).applied).toEqual([])
    const undo = undoOf('first', [insert('smuggled')])
    expect((await push([undo, undoOf('first')])).applied).toEqual([undo.id])
    for (const { push: again } of [{ push }, instance()]) {
      const tries = [undoOf('first'), undoOf(undo.id), undoOf('unknown', [insert('smuggled')])]
      expect((await again(tries)).applied).toEqual([])
    }
    expect([await votes(), Object.keys(await rowsOn(stream))]).toEqual([1, ['a']])
  })

  test('takes no count back whose row is gone', async () => {
    const { push, votes } = await start()
    await push([call('vote', null, 'vote'), call('unvote'), undoOf('vote')])
    expect(await votes()).toBe(0)
  })

  test.each(['pay', 'grant'])('makes no undo step of %s, and does not reverse it', async (name) => {
    const { listen, push, votes } = await start()
    const ann = (await listen()).client('ann', { mutators: rules })
    await ann.preload()
    const write = ann.mutate[name]()
    await write.confirmed
    expect(ann.status.canUndo).toBe(false)
    expect((await push([undoOf(write.id)])).applied).toEqual([])
    await push([call('book', 0, write.id)])
    await push([undoOf(write.id)])
    expect(await votes()).toBe(1)
  })
})
