// The undo of a mutator takes back what the server's run did, which may not be what the device's did.
import { defineMutators } from 'streamdb/schema'
import { expect, test } from 'vitest'
import { state } from './support/app.mjs'
import { insert, rowsOn, setUp } from './support/world'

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

test('it is still for allow to judge, and no user can reverse another’s call', async () => {
  const { instance, stream } = await setUp([insert('a')])
  const { push } = instance({ mutators })
  await push([{ id: 'call', name: 'book', args: 1 }], { user: 'bob' })
  const undo = { id: 'undo', undoes: 'call', events: [] }
  expect((await push([undo], { user: 'bob' })).refused).toEqual([
    ['undo', expect.stringContaining('not allowed')],
  ])
  await push([undo], { user: 'ann' })
  expect((await rowsOn(stream)).a.votes).toBe(1)
})
