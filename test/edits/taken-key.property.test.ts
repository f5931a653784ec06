// Whatever a user does to a row that they have inserted, none of it reaches a peer's row that took the key first.
import fc from 'fast-check'
import { createStateSchema } from 'streamdb'
import { defineMutators } from 'streamdb/schema'
import { expect, test } from 'vitest'
import { z } from 'zod'
import { BACK_ENDS, usersOnOneServer, WAYS } from './users'

const users = usersOnOneServer()
const settings = {
  seed: Number(process.env.SEED ?? 29),
  numRuns: Number(process.env.RUNS ?? 25),
  endOnFailure: !process.env.RUNS,
}

const schema = z.object({ id: z.string(), title: z.string(), votes: z.number(), tags: z.array(z.string()) })
const state = createStateSchema({
  cards: { schema, type: 'card', primaryKey: 'id', fields: { votes: 'counter', tags: 'set' } },
})
const card = (id, title) => ({ id, title, votes: 0, tags: [] })

const CHANGES = {
  insert: (tx) => tx.cards.insert(card('k', 'Ann’s')),
  rename: (tx) => tx.cards.update('k', (row) => void (row.title += '!')),
  vote: (tx) => tx.cards.update('k', (row) => void [row.votes++, row.tags.push(`tag ${row.votes}`)]),
  delete: (tx) => tx.cards.delete('k'),
}
const mutators = defineMutators(state, { change: { run: (tx, name) => CHANGES[name](tx) } })

const WAYS_TO_WRITE = {
  write: (db, name) => db.write(CHANGES[name]),
  debounce: (db, name) => db.write(CHANGES[name], { debounce: { key: 'k', ms: 5 } }),
  mutate: (db, name) => db.mutate.change(name),
  undo: (db) => db.undo(),
  redo: (db) => db.redo(),
}

test.each(BACK_ENDS)(
  'with %s, the peer’s row stays as they made it',
  async (backEnd) => {
    const step = fc.tuple(
      fc.constantFrom(...Object.keys(WAYS_TO_WRITE)),
      fc.constantFrom('rename', 'vote', 'delete'),
    )
    const steps = fc.array(step, { minLength: 2, maxLength: 8 })
    const property = fc.asyncProperty(steps, fc.constantFrom(...WAYS), async (steps, way) => {
      const { open, stored, unseen } = await users(backEnd, { state, mutators })
      const [ann, bob] = [await open(), await open()]
      const own = () => {
        // There is a request to hold, whatever the others come to.
        ann.write((tx) => tx.cards.insert(card('own', '')), { undo: false })
        for (const [how, name] of steps)
          WAYS_TO_WRITE[how](ann, ann.collections.cards.has('k') ? name : 'insert')
      }
      await unseen(way, ann, own, () => bob.write((tx) => tx.cards.insert(card('k', 'Bob’s'))).confirmed)
      expect((await stored('card')).k).toEqual(card('k', 'Bob’s'))
      await Promise.all([ann.close(), bob.close()])
    })
    await fc.assert(property, settings)
  },
  120_000,
)
