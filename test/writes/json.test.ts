import { describe, expect, test } from 'vitest'
import { errorsOf, plainRows } from '../support'
import { edit, insert, shown, stateOf, thrownBy, todo, worldsOnOneServer } from './world'

const world = worldsOnOneServer()

describe('values and JSON', () => {
  const cycle = () => {
    const value = {}
    value.self = value
    return value
  }
  test.each([
    ['a BigInt', () => 1n],
    ['NaN', () => NaN],
    ['Infinity', () => -Infinity],
    ['a cycle', cycle],
    ['a function', () => () => {}],
    ['a symbol', () => Symbol('s')],
    ['a Map', () => new Map([[1, 2]])],
    ['a Set', () => new Set([1])],
    ['bytes', () => new Uint8Array(2)],
    ['an invalid Date', () => new Date(NaN)],
    ['undefined in a list', () => undefined],
  ])('%s throws at the call, with its path', async (_, make) => {
    const { db, todos } = await world({ state: stateOf(undefined), rows: [todo('a')] })
    for (const [change, id] of [
      [insert, 'b'],
      [edit, 'a'],
    ]) {
      expect(thrownBy(() => change(db, id, { deep: { list: [0, make()] } }))).toMatchObject({
        code: 'invalid-write',
        message: expect.stringContaining('todos.deep.list.1'),
      })
    }
    expect([plainRows(todos), db.outbox.size]).toEqual([[todo('a')], 0])
  })

  test('a draft that is made to hold itself throws', async () => {
    const { todos } = await world({ state: stateOf(undefined), rows: [todo('a')] })
    const error = thrownBy(() => todos.update('a', (row) => void (row.self = row)))
    expect(error).toMatchObject({ code: 'invalid-write', message: expect.stringContaining('todos.self') })
  })

  test('undefined removes a field, null is kept, and one object may appear twice', async () => {
    const { db, written } = await world({ state: stateOf(undefined), rows: [todo('a', { done: true })] })
    const shared = { x: 1 }
    await edit(db, 'a', { done: undefined, note: null, pair: [shared, shared] }).confirmed
    expect((await written())[0].value).toStrictEqual(todo('a', { note: null, pair: [shared, shared] }))
  })

  test.each(['__proto__', 'constructor', 'a/b?c=d "e"\n', '🙂\ud800'])(
    '%j works as a key and a field',
    async (name) => {
      const { db, written } = await world({ state: stateOf(undefined) })
      insert(db, name, { [name]: { held: name } })
      await edit(db, name, { text: 'edited' }).confirmed
      const expected = JSON.stringify({ id: name, text: 'edited', [name]: { held: name } })
      expect(JSON.stringify((await written())[1].value)).toBe(expected)
      expect([JSON.stringify(shown(db, name)), {}.held, errorsOf(db)]).toEqual([expected, undefined, []])
    },
  )
})
