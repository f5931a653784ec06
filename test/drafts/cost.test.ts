import { expect, test } from 'vitest'
import { z } from 'zod'
import { toModels } from '../../src/protocol/definition'
import { Draft } from '../../src/protocol/draft'
import { thrownBy } from '../writes/world'
import { openDocs } from './world'

const doc = () => ({ id: 'a', title: '', body: { meta: { views: 0 }, items: [{ n: 1 }, { n: 2 }] } })

const docSchema = z.looseObject({ id: z.string(), title: z.string().max(10) })

/** `runs` has the title of each row that the schema was given. */
function counted(schema = docSchema) {
  const runs = []
  return { runs, schema: z.preprocess((row: any) => (runs.push(row.title), row), schema) }
}

// What a write shares with the confirmed row is hidden from an app, so this asks a draft itself.
test('an edit shares with the row every object that it did not change', () => {
  const [model] = toModels({ docs: { primaryKey: 'id', schema: docSchema } })
  const before = doc()
  const edit = (recipe) =>
    Draft.run({ value: () => before, candidates: () => [] }, (draft) =>
      draft.update(model, ['a'], ([row]) => recipe(row)),
    )[0] as any

  expect(edit((row) => void (row.title = String(row.body.items[0].n))).after.body).toBe(before.body)
  expect(edit((row) => void row.body.meta.views++).after.body.items).toBe(before.body.items)
  for (const recipe of [
    (row) => void row.body.items.push({ n: 3 }),
    (row) => void row.body.items[1].n++,
    (row) => void (row.body.items = [...row.body.items, { n: 3 }]),
  ])
    expect(edit(recipe).patches[0].value[0]).toBe(before.body.items[0])
  expect(before).toEqual(doc())
})

test('typing runs the schema once for each edit, and once more to find the row’s defaults', async () => {
  const { runs, schema } = counted()
  const { docs } = await openDocs([doc()], { schema })
  runs.length = 0
  for (const title of 'abc') docs.update('a', (row) => void (row.title = title))
  expect(docs.get('a').title).toBe('c')
  expect(runs).toEqual(['', 'a', 'b', 'c'])
})

test('each edit is still checked as a whole row', async () => {
  const schema = docSchema.refine((row: any) => row.body.items.length >= row.title.length)
  const { docs } = await openDocs([doc()], { schema })
  docs.update('a', (row) => void (row.title = 'ab'))
  expect(thrownBy(() => docs.update('a', (row) => void (row.title = 'abc'))).code).toBe('invalid-write')
  expect(thrownBy(() => docs.update('a', (row) => void row.body.items.pop())).code).toBe('invalid-write')
})

test('a draft has the defaults that an earlier edit called for in a part that it did not touch', async () => {
  const schema = z.discriminatedUnion('kind', [
    z.object({ id: z.string(), kind: z.literal('note'), style: z.object({}) }),
    z.object({ id: z.string(), kind: z.literal('list'), style: z.object({ indent: z.number().default(2) }) }),
  ])
  const { docs } = await openDocs([{ id: 'a', kind: 'note', style: {} }], { schema })
  docs.update('a', (row) => void (row.kind = 'list'))
  docs.update('a', (row) => void row.style.indent++)
  expect(docs.get('a').style).toEqual({ indent: 3 })
})

test('the schema’s output for an edit goes to one owner', async () => {
  const { db, docs } = await openDocs([doc()], { schema: docSchema })
  db.write((tx) => {
    tx.docs.update('a', (row) => void (row.title = 'edited'))
    tx.docs.get('a').body.items.length = 0
    expect(tx.docs.get('a').body).toEqual(doc().body)
  })
  expect(docs.get('a').body).toEqual(doc().body)
})

test('a small edit that takes a row past the size limit is refused', async () => {
  const { docs } = await openDocs([{ id: 'a', text: 'x'.repeat(16 * 1024 * 1024 - 5000) }])
  docs.update('a', (row) => void (row.note = 'x'.repeat(100)))
  expect(thrownBy(() => docs.update('a', (row) => void (row.more = 'x'.repeat(1000)))).code).toBe('too-large')
})
