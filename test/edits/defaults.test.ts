// Which of a schema's defaults a write stores.
import { createStateSchema } from 'streamdb'
import { describe, expect, test } from 'vitest'
import { z } from 'zod'
import { BACK_ENDS, rowIn, usersOnOneServer } from './users'

const users = usersOnOneServer()
const stateOf = (schema) => createStateSchema({ cards: { schema, type: 'card', primaryKey: 'id' } })
const edit = (db, recipe) => db.write((tx) => tx.cards.update('a', (row) => void recipe(row)))
const day = (ahead) => new Date(Date.now() + ahead * 86_400_000).toISOString().slice(0, 10)

describe.each(BACK_ENDS)('with %s', (backEnd) => {
  test.each(['2024-06-20', 'Budget 2025', 4e9])(
    'a fixed default like a time, %s, undoes no edit',
    async (fixed) => {
      const prefs = z.object({ color: z.string().optional(), plan: z.any().default(fixed) }).optional()
      const state = stateOf(z.object({ id: z.string(), prefs }))
      const { open, unseen, stored } = await users(backEnd, {
        state,
        events: [state.cards.insert({ value: { id: 'a' } })],
      })
      const [ann, bob] = [await open(), await open()]
      await unseen(
        'offline',
        ann,
        () => edit(ann, (row) => ((row.prefs ??= {}).color = 'blue')),
        () => edit(bob, (row) => ((row.prefs ??= {}).plan = 'Bob’s')).confirmed,
      )
      expect((await stored('card')).a.prefs).toEqual({ color: 'blue', plan: 'Bob’s' })
    },
  )

  test('a null that falls back to another field stays, and follows that field', async () => {
    const fields = z.object({ id: z.string(), start: z.string(), end: z.string().nullable() })
    const state = stateOf(fields.transform((row) => ({ ...row, end: row.end ?? row.start })))
    const { open, stored } = await users(backEnd, { state, events: [] })
    const db = await open()
    db.write((tx) => tx.cards.insert({ id: 'a', start: day(0), end: null }))
    await edit(db, (row) => (row.start = day(60))).confirmed
    expect([(await stored('card')).a.end, rowIn(db, 'cards', 'a').end]).toEqual([null, day(60)])
  })
})
