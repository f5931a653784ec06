import { expect, test } from 'vitest'
import { z } from 'zod'
import { openDocs } from '../drafts/world'

const doc = (id) => ({
  id,
  small: { tags: ['x'] },
  large: Array.from({ length: 40 }, (_, n) => ({ n })),
})
const DOCS = [...'abc'].map(doc)

/** Gives `use` a `find` of all rows, inside a recipe. */
async function finding(use, rows = DOCS, definition = {}) {
  const { db } = await openDocs(rows, definition)
  for (let write = 0; write < 2; write++) db.write((tx) => use(() => tx.docs.find({})))
}

test.each([
  ['an index', (found) => found[1]],
  ['at', (found) => found.at(-2)],
  ['destructuring', ([, row]) => row],
  ['a method', (found) => found.find(({ id }) => id === 'b')],
  ['a borrowed method', (found) => Array.prototype.slice.call(found)[1]],
  ['concat', (found) => [].concat(found)[1]],
  ['Object.values', (found) => Object.values(found)[1]],
  ['a descriptor', (found) => Object.getOwnPropertyDescriptor(found, 1).value],
  ['a frozen result', (found) => Object.freeze(found)[1]],
])('a row that is reached by %s is the app’s own', (_, reach) =>
  finding((find) => {
    const [found, other] = [find(), find()]
    const row = reach(found)
    expect(row).toStrictEqual(doc('b'))
    row.id = 'changed'
    row.small.tags.push('changed')
    row.large[0].n = -1
    expect(found[1]).toBe(row)
    expect(row.large[0].n).toBe(-1)
    expect([[...other], [...find()]]).toEqual([DOCS, DOCS])
  }),
)

test('the result works as an array', () =>
  finding((find) => {
    const found = find()
    expect([Array.isArray(found), found instanceof Array, found.constructor]).toEqual([true, true, Array])
    expect(found).toEqual(DOCS)
    expect(JSON.parse(JSON.stringify(find()))).toEqual(DOCS)
    expect(structuredClone([...find()])).toEqual(DOCS)

    const changed = find()
    changed[0] = { id: 'z', large: 1 }
    changed.length = 2
    changed[1].large = 2
    changed.push({ id: 'm', large: 3 })
    changed.sort((a, b) => a.id.localeCompare(b.id))
    expect(changed.map(({ id, large }) => id + large)).toEqual(['b2', 'm3', 'z1'])
  }))

test('a result stays as it was found, whatever is written later', async () => {
  const { db } = await openDocs(DOCS)
  let found
  db.write((tx) => {
    found = tx.docs.find({})
    tx.docs.delete('a')
    tx.docs.update('b', (row) => void row.large.pop())
    expect(tx.docs.find({})).toHaveLength(2)
  })
  db.write((tx) => void tx.docs.find({}))
  expect(found).toEqual(DOCS)
})

test('dates, sets and class instances that the schema makes are not shared either', () => {
  class Tally {
    count = 0
  }
  const schema = z.object({
    id: z.string(),
    due: z.coerce.date(),
    tags: z
      .array(z.string())
      .transform((tags) => ({ set: new Set(tags), tally: new Tally() }))
      .optional(),
  })
  const rows = [
    { id: 'a', due: 0 },
    { id: 'b', due: 0, tags: ['x'] },
  ]
  const use = (find) => {
    const [a, b] = find()
    expect([a.due, b.tags]).toStrictEqual([new Date(0), { set: new Set('x'), tally: new Tally() }])
    a.due.setTime(1)
    b.tags.set.add('y')
    b.tags.tally.count++
  }
  return finding(use, rows, { schema })
})

test('conditions that differ only in type are different searches', async () => {
  const values = [1, '1', null, 'null', undefined, 'undefined', [1], '[1]']
  const { db } = await openDocs(values.map((value, id) => ({ id: String(id), value })))
  db.write((tx) => {
    const ids = values.map((value) => tx.docs.find({ value }).map(({ id }) => Number(id)))
    expect(ids).toEqual(values.map((_, id) => [id]))
  })
})
