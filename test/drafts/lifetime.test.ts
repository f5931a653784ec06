import { isDraft, produce } from 'immer'
import { createTransaction, defineMutators } from 'streamdb'
import { describe, expect, test } from 'vitest'
import { plainRow } from '../support'
import { openDocs } from './world'

const doc = (id = 'a') => ({ id, title: '', style: { size: 1 }, items: [{ n: 1 }, { n: 2 }] })

const isFrozenAnywhere = (value) =>
  typeof value === 'object' &&
  !!value &&
  (Object.isFrozen(value) || Object.values(value).some(isFrozenAnywhere))

describe('a draft that is used after its recipe throws', () => {
  let recipe
  const mutators = defineMutators({}, { edit: { run: (tx: any) => tx.docs.update('a', recipe) } })

  function inTanStackTransaction({ docs }) {
    const transaction = createTransaction({ autoCommit: false, mutationFn: async () => {} })
    transaction.mutate(() => docs.update('a', recipe))
  }

  test.each([
    ['collection.update', ({ docs }) => docs.update('a', recipe)],
    ['collection.update of several rows', ({ docs }) => docs.update(['a'], ([row]) => recipe(row))],
    ['db.write', ({ db }) => db.write((tx) => tx.docs.update('a', recipe))],
    ['a mutator', ({ db }) => db.mutate.edit()],
    ['a TanStack transaction', inTanStackTransaction],
  ])('in %s', async (_, write) => {
    const scene = await openDocs([doc()], {}, { mutators })
    let kept
    recipe = (row) => {
      row.title = 'edited'
      kept = { row, style: row.style }
    }
    write(scene)
    expect(() => (kept.row.title = 'late')).toThrow(TypeError)
    expect(() => kept.row.title).toThrow(TypeError)
    expect(() => (kept.style.size = 2)).toThrow(TypeError)
    expect(plainRow(scene.docs.get('a'))).toEqual({ ...doc(), title: 'edited' })
  })

  test('also if the recipe threw, which the caller sees as it was thrown', async () => {
    const { db, docs } = await openDocs([doc()])
    const error = new Error('Not now.')
    let kept
    const recipe = (row) => {
      kept = row
      row.style.size = 2
      throw error
    }
    expect(() => docs.update('a', recipe)).toThrow(error)
    expect(() => kept.style).toThrow(TypeError)
    expect([plainRow(docs.get('a')), db.outbox.size]).toEqual([doc(), 0])
  })

  test('also from inside a list of the app’s, which so cannot reach the row', async () => {
    const { docs, sent } = await openDocs([doc()])
    let kept
    docs.update('a', (row) => void (row.items = kept = [...row.items, { n: 3 }]))
    expect(() => (kept[0].n = 9)).toThrow(TypeError)
    kept[2].n = 9
    expect((await sent())[0].value.items).toEqual([{ n: 1 }, { n: 2 }, { n: 3 }])
  })
})

test('parts of a draft can be moved, used twice, and given to other rows while its recipe runs', async () => {
  const { db, docs } = await openDocs([doc('a'), doc('b')])
  db.write((tx) =>
    tx.docs.update('a', (row) => {
      row.items.reverse()
      row.items[0].n = 20
      row.twice = [
        row.style,
        new (class {
          inner = row.style
        })(),
      ]
      tx.docs.update('b', (other) => void (other.items = row.items))
      tx.docs.insert({ ...row, id: 'c' })
      row.style.size = 5
    }),
  )
  const items = [{ n: 20 }, { n: 1 }]
  const twice = (size) => ({ style: { size }, twice: [{ size }, { inner: { size } }] })
  expect([...'abc'].map((id) => plainRow(docs.get(id)))).toEqual([
    { ...doc('a'), items, ...twice(5) },
    { ...doc('b'), items },
    { ...doc('c'), items, ...twice(1) },
  ])
})

test('what a recipe returns is ignored', async () => {
  const { docs } = await openDocs([doc()])
  docs.update('a', (row) => (row.title = 'edited'))
  docs.update('a', () => ({ id: 'a' }))
  expect(plainRow(docs.get('a'))).toEqual({ ...doc(), title: 'edited' })
})

test('nothing is frozen, and the app’s own immer keeps its settings', async () => {
  const { docs } = await openDocs([doc()])
  const given = { list: [{}] }
  docs.update('a', (row) => {
    expect(isDraft(row)).toBe(true)
    row.given = given
    row.style = produce(row.style, (style) => void style.size++)
  })
  expect(docs.get('a').style).toEqual({ size: 2 })
  expect([given, docs.get('a')].some(isFrozenAnywhere)).toBe(false)
  expect(Object.isFrozen(produce({ n: 1 }, (value) => void value.n++))).toBe(true)
})

test('a field named __proto__ is edited like any other, and no prototype changes', async () => {
  const { docs, sent } = await openDocs([JSON.parse('{"id":"a","__proto__":{"n":1}}')])
  docs.update('a', (row) => void row.__proto__.n++)
  docs.update('a', (row) => void (row.inner = JSON.parse('{"__proto__":{"n":3}}')))
  expect(JSON.stringify((await sent())[1].value)).toBe(
    '{"id":"a","__proto__":{"n":2},"inner":{"__proto__":{"n":3}}}',
  )
  expect(({} as any).n).toBeUndefined()
})

test('a Date that migrate made can be changed in place', async () => {
  const migrate = ({ day, ...row }) => (day ? { ...row, due: new Date(day) } : row)
  const { docs } = await openDocs([{ id: 'a', day: '2030-01-01' }], { migrate })
  docs.update('a', (row) => void row.due.setUTCFullYear(2031))
  expect(docs.get('a').due).toBe('2031-01-01T00:00:00.000Z')
})
