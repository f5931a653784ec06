import { createStateSchema, isChangeEvent, isControlEvent, MaterializedState } from 'streamdb/schema'
import { expect, test } from 'vitest'

const change = (operation, key, value, type = 'note') => ({ type, key, value, headers: { operation } })
const control = (name) => ({ headers: { control: name } })
const foreign = [null, undefined, 1, 'text', [], {}, { headers: null }, { headers: 'operation' }]

test('the guards tell changes from controls, and take any JSON', () => {
  const kinds = (message) => [isChangeEvent(message), isControlEvent(message)]
  expect(kinds(change('delete', 'a'))).toEqual([true, false])
  expect(kinds(control('reset'))).toEqual([false, true])
  for (const message of foreign) expect(kinds(message)).toEqual([false, false])
})

test('it keeps the latest value of each key, by type', () => {
  const state = new MaterializedState()
  state.applyBatch([
    change('insert', 'a', { x: 1, y: 1 }),
    change('update', 'a', { x: 2 }),
    change('upsert', 'b', { x: 3 }),
    change('insert', 'a', 42, 'count'),
    change('delete', 'b'),
    change('delete', 'unknown'),
  ])
  expect([...state.getType('note')]).toEqual([['a', { x: 2 }]])
  expect([state.get('count', 'a'), state.get('count', 'b'), state.getType('none').size]).toEqual([
    42,
    undefined,
    0,
  ])
  expect([state.types, state.typeCount]).toEqual([['note', 'count'], 2])
  state.clear()
  expect(state.typeCount).toBe(0)
})

test('a reset clears it, and other messages are passed over', () => {
  const state = new MaterializedState()
  state.applyBatch([change('insert', 'a', {}), control('reset'), control('snapshot-start')])
  state.applyBatch([change('insert', 'b', {}), ...foreign, control('snapshot-end')])
  expect([...state.getType('note').keys()]).toEqual(['b'])
})

test('given the state schema, it merges the updates of merging collections only', () => {
  const state = new MaterializedState(createStateSchema({ notes: { type: 'note', updates: 'merge' } }))
  for (const type of ['note', 'other']) {
    state.applyBatch([change('insert', 'a', { x: 1, y: 1 }, type), change('update', 'a', { x: 2 }, type)])
  }
  expect([state.get('note', 'a'), state.get('other', 'a')]).toEqual([{ x: 2, y: 1 }, { x: 2 }])
  state.apply(change('upsert', 'a', { z: 3 }))
  expect(state.get('note', 'a')).toEqual({ z: 3 })
})
