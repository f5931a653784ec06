// Undo beside a peer, where the schema has defaults or the writes go through the app's API.
import { randomUUID } from 'node:crypto'
import { createStateSchema } from 'streamdb'
import { memoryStorage } from 'streamdb/testing'
import { describe, expect, test } from 'vitest'
import { z } from 'zod'
import { faults, isAppend, until } from '../support'
import { BACK_ENDS, rowIn, usersOnOneServer } from './users'

const users = usersOnOneServer()

function scene(backEnd, fields, row, options = {}) {
  const schema = z.object({ id: z.string(), ...fields })
  const state = createStateSchema({ cards: { schema, type: 'card', primaryKey: 'id', ...options } })
  const event = { type: 'card', key: 'a', value: { id: 'a', ...row }, headers: { operation: 'insert' } }
  return users(backEnd, { state, events: [event] })
}
const edit = (db, recipe) => db.write((tx) => tx.cards.update('a', (row) => void recipe(row)))

describe.each(BACK_ENDS)('with %s', (backEnd) => {
  const look = z.object({ color: z.string(), size: z.number() }).default({ color: 'red', size: 1 })

  test.each(['replace', 'merge'])(
    'an edit and its undo leave a peer’s value in a row that lacked the field, updates: %s',
    async (updates) => {
      const fields = { owner: z.string().nullable().default(null), look }
      const { open, unseen } = await scene(backEnd, fields, {}, { updates })
      const [ann, bob] = [await open(), await open()]
      const own = () => {
        edit(ann, (row) => void [(row.owner = 'ann'), (row.look.color = 'blue')])
        ann.undo()
        edit(ann, (row) => (row.look.size = 2))
      }
      await unseen('in a race', ann, own, () => edit(bob, (row) => (row.owner = 'bob')).confirmed)
      expect(rowIn(ann, 'cards', 'a')).toEqual({ id: 'a', owner: 'bob', look: { color: 'red', size: 2 } })
    },
  )

  test('an object that a peer has used keeps its drawn id, and one that nobody has goes whole', async () => {
    const id = z.string().default(() => randomUUID())
    const prefs = z.object({ id, color: z.string().optional(), size: z.number().optional() }).optional()
    const { open, stored } = await scene(backEnd, { prefs }, {})
    const [ann, bob] = [await open(), await open()]
    const paint = () => edit(ann, (row) => ((row.prefs ??= {}).color = 'blue')).confirmed
    await paint()
    await ann.undo().confirmed
    expect((await stored('card')).a).toEqual({ id: 'a' })
    await paint()
    await bob.sync()
    await edit(bob, (row) => (row.prefs.size = 2)).confirmed
    await ann.sync()
    const drawn = rowIn(bob, 'cards', 'a').prefs.id
    await ann.undo().confirmed
    expect((await stored('card')).a.prefs).toEqual({ id: drawn, size: 2 })
  })
})

test('an undo that a handler would find too large throws at the call', async () => {
  const { open } = await scene('a handler', { image: z.string() }, { image: 'A'.repeat(2.2e6) })
  const db = await open()
  await edit(db, (row) => (row.image = 'B'.repeat(2.2e6))).confirmed
  expect(() => db.undo()).toThrow(expect.objectContaining({ code: 'too-large' }))
})

describe('with send', () => {
  const start = () =>
    scene(
      'no handler',
      { title: z.string(), tags: z.array(z.string()) },
      { title: 'old', tags: [] },
      { fields: { tags: 'set' } },
    )

  test('an undo with nothing left is not sent, and holds up no later write', async () => {
    const { open, unseen, stream, stored } = await start()
    const send = async ({ events }) => void (await stream.append(events))
    const [ann, bob] = [await open({ send }), await open()]
    const tag = (db) => edit(db, (row) => row.tags.push('x'))
    const own = () => [tag(ann), ann.undo(), edit(ann, (row) => (row.title = 'later'))]
    await unseen('offline', ann, own, () => tag(bob).confirmed)
    expect([(await stored('card')).a, ann.outbox.size]).toEqual([{ id: 'a', title: 'later', tags: ['x'] }, 0])
  })

  test.each(['before', 'after'])(
    'an undo leaves a peer’s work, where the API’s own txid comes %s the echo',
    async (order) => {
      const { open, stream, stored } = await start()
      const change = (title) => (row) => [(row.title = title), row.tags.push('x')]
      let count = 0
      async function send({ events }) {
        const txid = ++count
        if (txid === 1) await edit(bob, change('bob')).confirmed
        const append = () =>
          stream.append(events.map((event) => ({ ...event, headers: { ...event.headers, txid } })))
        if (order === 'before') void until(() => [...ann.outbox.values()][0].state === 'sent').then(append)
        else await append().then(() => ann.utils.awaitTxId(String(txid)))
        return { txid }
      }
      const [ann, bob] = [await open({ send }), await open()]
      await edit(ann, change('ann')).confirmed
      await ann.undo().confirmed
      expect((await stored('card')).a).toEqual({ id: 'a', title: 'bob', tags: ['x'] })
    },
  )

  test('so does that of a tab which has left the sending to another', async () => {
    const { open, proxies, stream, stored } = await start()
    const change = (title) => (row) => [(row.title = title), row.tags.push('x')]
    let count = 0
    async function send({ events }) {
      const txid = ++count
      if (txid === 1) await edit(bob, change('bob')).confirmed
      await stream.append(events.map((event) => ({ ...event, headers: { ...event.headers, txid } })))
      // The answer comes after the echo, unless that is held back for it.
      await follower.utils.awaitTxId(String(txid), 300).catch(() => {})
      return { txid }
    }
    const storage = memoryStorage()
    const proxy = proxies.get(await open({ storage, send }))
    const [follower, bob] = [await open({ storage, proxy, send }), await open()]
    // Node has no Web Locks, so it would lead too.
    follower.pause()
    await edit(follower, change('ann')).confirmed
    await follower.undo().confirmed
    expect((await stored('card')).a).toEqual({ id: 'a', title: 'bob', tags: ['x'] })
  })
})

describe('with a stream that is made again without a counter’s change', () => {
  async function start() {
    const made = await scene(
      'no handler',
      { votes: z.number() },
      { votes: 5 },
      { fields: { votes: 'counter' } },
    )
    const [first] = await made.stream.read()
    const db = await made.open()
    async function restore() {
      await made.stream.delete()
      await made.stream.create()
      await made.stream.append({ ...first, value: { id: 'a', votes: 3 } })
    }
    return { db, restore, votes: async () => (await made.stored('card')).a.votes }
  }

  test.each(['before', 'after'])('an undo from %s that takes nothing away', async (when) => {
    const { db, restore, votes } = await start()
    await edit(db, (row) => row.votes++).confirmed
    db.pause()
    const early = when === 'before' && db.undo()
    await restore()
    db.resume()
    await db.sync()
    await expect((early || db.undo()).confirmed).rejects.toMatchObject({ code: 'conflict' })
    expect(await votes()).toBe(3)
  })

  test('an undo still takes back a change that has gone to the new stream', async () => {
    const { db, restore, votes } = await start()
    db.pause()
    const writes = [edit(db, (row) => row.votes++), db.undo()]
    await restore()
    db.resume()
    await Promise.all(writes.map(({ confirmed }) => confirmed))
    expect(await votes()).toBe(3)
  })
})

test('an undo does not bring back what a handler refused beneath its write, in the commit that took it', async () => {
  const schema = z.object({ id: z.string(), title: z.string(), locked: z.boolean() })
  const state = createStateSchema({ cards: { schema, type: 'card', primaryKey: 'id' } })
  const value = { id: 'a', title: 'First', locked: false }
  const { open, proxies, stored } = await users('a handler', {
    state,
    events: [{ type: 'card', key: 'a', value, headers: { operation: 'insert' } }],
    handler: { allow: ({ after }) => !after.locked },
  })
  const db = await open()
  // With no reply, the device hears of the refusal and of the echo at once.
  const reply = faults.hold({ reply: true })
  proxies.get(db).once(isAppend, reply)
  const refused = edit(db, (row) => Object.assign(row, { title: 'Refused', locked: true }))
  const accepted = edit(db, (row) => (row.title = 'Accepted'))
  await expect(refused.confirmed).rejects.toMatchObject({ code: 'refused' })
  await accepted.confirmed
  reply.release()
  await db.undo().confirmed
  expect((await stored('card')).a).toEqual(value)
})
