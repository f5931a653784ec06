import fc from 'fast-check'
import { createStateSchema } from 'streamdb'
import { defineMutators } from 'streamdb/schema'
import { describe, expect, test } from 'vitest'
import { z } from 'zod'
import { BACK_ENDS, usersOnOneServer, WAYS } from './users'
import { rowsByKey } from '../support'

const users = usersOnOneServer()
const settings = {
  seed: Number(process.env.SEED ?? 29),
  numRuns: Number(process.env.RUNS ?? 15),
  endOnFailure: true,
}

const schema = z.object({
  id: z.string(),
  title: z.string().optional(),
  votes: z.number().optional(),
  tags: z.array(z.string()).optional(),
  prefs: z.record(z.string(), z.string()).nullish(),
})
const state = createStateSchema({
  cards: { schema, type: 'card', primaryKey: 'id', fields: { votes: 'counter', tags: 'set' } },
})
const events = [{ id: 'a' }, { id: 'b', title: 'B', votes: 5, tags: ['x', 'y'], prefs: null }].map((value) =>
  state.cards.insert({ value }),
)

/** `text` is the writer's own, and `item` is one that others use too. */
const EDITS = {
  title: (row, { text }) => (row.title = text),
  vote: (row) => (row.votes = (row.votes ?? 0) + 1),
  tag: (row, { item }) => (row.tags ??= []).includes(item) || row.tags.push(item),
  pref: (row, { item, text }) => ((row.prefs ??= {})[item] = text),
  untitle: (row) => delete row.title,
  untag: (row, { item }) => row.tags && (row.tags = row.tags.filter((tag) => tag !== item)),
  unpref: (row) => delete row.prefs,
}

function apply(tx, changes) {
  for (const change of changes) {
    const { key, kind, text } = change
    const exists = tx.cards.get(key)
    if (!exists) tx.cards.insert({ id: key, title: text, tags: ['x', 'y'] })
    else if (kind === 'upsert') tx.cards.upsert({ id: key, title: text, votes: 0.1 })
    else if (kind === 'delete') tx.cards.delete(key)
    else tx.cards.update(key, (row) => void EDITS[kind](row, change))
  }
}
const mutators = defineMutators(state, { apply: { run: apply } })

const changeOf = (kinds) =>
  fc.record({
    key: fc.constantFrom('a', 'b', 'c'),
    kind: fc.constantFrom<string>(...kinds),
    item: fc.constantFrom('x', 'y', 'z'),
    text: fc.stringMatching(/^[a-z]{8}$/),
  })
const writesOf = (kinds) =>
  fc.array(
    fc.record({
      changes: fc.array(changeOf(kinds), { minLength: 1, maxLength: 3 }),
      how: fc.constantFrom('write', 'write', 'debounce', 'mutate'),
      waits: fc.boolean(),
    }),
    { minLength: 1, maxLength: 6 },
  )

const make = (db, { changes, how }) =>
  how === 'mutate'
    ? db.mutate.apply(changes)
    : db.write((tx) => apply(tx, changes), how === 'debounce' ? { debounce: { key: 'k', ms: 5 } } : {})

const shown = (db) => rowsByKey(db.collections.cards)

describe.each(BACK_ENDS)('with %s', (backEnd) => {
  test('and no peer, undoing everything gives the start, and redoing it gives the end', async () => {
    const writes = writesOf([...Object.keys(EDITS), 'upsert', 'delete'])
    const property = fc.asyncProperty(writes, fc.infiniteStream(fc.boolean()), async (writes, waits) => {
      const { open, settle, stored } = await users(backEnd, { state, mutators, events })
      const db = await open()
      const start = shown(db)
      for (const write of writes) if (make(db, write) && write.waits) await settle(db)
      const end = shown(db)
      for (const [can, step, rows] of [
        ['canUndo', db.undo, start],
        ['canRedo', db.redo, end],
        ['canUndo', db.undo, start],
      ]) {
        while (db.status[can]) if (step() && waits.next().value) await settle(db)
        expect(shown(db)).toEqual(rows)
        if (waits.next().value && rows !== start) continue
        await settle(db)
        expect([shown(db), await stored('card'), db.outbox.size]).toEqual([rows, rows, 0])
      }
      await db.close()
    })
    await fc.assert(property, settings)
  }, 120_000)

  // The peer's writes land first, and the user has not seen them. Undoing everything must leave the peer's rows.
  test('undo never removes a peer’s work', async () => {
    const [own, theirs] = [
      writesOf([...Object.keys(EDITS), 'upsert', 'delete']),
      writesOf(['title', 'vote', 'tag', 'pref', 'untag']),
    ]
    const timing = fc.record({ way: fc.constantFrom(...WAYS), undoneAtOnce: fc.nat(6) })
    const property = fc.asyncProperty(own, theirs, timing, async (own, theirs, { way, undoneAtOnce }) => {
      const { open, settle, stored, unseen } = await users(backEnd, { state, mutators, events })
      const [ann, bob] = [await open(), await open()]
      let peers
      const write = () => {
        // There is a request to hold, whatever the others come to.
        ann.write((tx) => tx.cards.insert({ id: 'own' }))
        for (const each of own) make(ann, each)
        for (let count = 0; count < undoneAtOnce; count++) ann.undo()
      }
      await unseen(way, ann, write, async () => {
        for (const each of theirs) make(bob, each)
        await settle(bob)
        peers = await stored('card')
      })
      while (ann.status.canUndo) ann.undo()
      await settle(ann, bob)
      expect([shown(ann), shown(bob), await stored('card')].map(unordered)).toEqual(
        [peers, peers, peers].map(unordered),
      )
      await Promise.all([ann.close(), bob.close()])
    })
    await fc.assert(property, settings)
  }, 120_000)
})

/** A set's order is no part of its value, and an empty counter, set or object says no more than none. */
const unordered = (rows) =>
  Object.values<any>(rows)
    .map((row) => ({
      ...row,
      votes: +(row.votes ?? 0).toFixed(6),
      tags: row.tags?.toSorted() ?? [],
      prefs: row.prefs ?? {},
    }))
    .sort((a, b) => (a.id < b.id ? -1 : 1))
