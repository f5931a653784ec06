import { MaterializedState } from 'streamdb/schema'
import { describe, expect, test } from 'vitest'
import cases from '../fixtures/edit-cases.json'
import { errorsOf } from '../support'
import { put, todo } from '../writes/world'
import { rowsOf, teamsOnOneServer } from './world'

const team = teamsOnOneServer()
const event = (value, edits, operation = 'update') => ({
  type: 'todo',
  key: 'a',
  value,
  headers: { operation, edits },
})

function materialize(events, type = 'todo') {
  const state = new MaterializedState()
  state.applyBatch(events)
  return [...state.getType(type).values()]
}

test.each(cases)('MaterializedState: $name', ({ messages, rows }) => {
  expect(materialize(messages, 'note')).toEqual(rows)
})

describe('collections and MaterializedState agree', () => {
  const held = todo('a', { n: 1, list: [1], style: { size: 1 }, word: 'x' })
  const sent = todo('a', {
    text: 'sent',
    n: 7,
    word: 8,
    other: [2],
    box: { size: 2 },
    style: { color: 'red' },
  })
  const malformed = [
    'all',
    [null],
    [{}],
    [{ path: [] }],
    [{ path: 'n' }],
    [{ path: ['list', 0] }],
    [{ path: ['n'], add: '1' }],
    [{ path: ['n'], add: null }],
    [{ path: ['n'], add: 1, include: [] }],
    [{ path: ['n'] }, { path: ['list'], exclude: 1 }],
  ]
  test.each([
    [
      'a field that the value lacks is removed',
      event(sent, [{ path: ['list'] }]),
      { ...held, list: undefined },
    ],
    [
      'a nested field',
      event(sent, [{ path: ['style', 'color'] }]),
      { ...held, style: { size: 1, color: 'red' } },
    ],
    ['add with no number', event(sent, [{ path: ['word'], add: 1 }]), { ...held, word: 8 }],
    ['include with no array', event(sent, [{ path: ['other'], include: [3] }]), { ...held, other: [2] }],
    [
      'include of what is there',
      event(sent, [{ path: ['list'], include: [2, 1, 2] }]),
      { ...held, list: [1, 2] },
    ],
    ['a holder that is gone', event(sent, [{ path: ['box', 'size'] }, { path: ['n'] }]), { ...held, n: 7 }],
    ['a holder that is an array', event(sent, [{ path: ['list', 'length'] }]), held],
    [
      'ifMissing',
      event(
        sent,
        ['style', 'box'].map((name) => ({ path: [name], ifMissing: true })),
      ),
      { ...held, box: { size: 2 } },
    ],
    [
      'ifEqual',
      event(sent, [
        { path: ['n'], ifEqual: held.n, value: 40 },
        { path: ['n'], ifEqual: held.n, value: 50 },
        { path: ['style'], ifEqual: held.style },
      ]),
      { ...held, n: 40, style: undefined },
    ],
    ['a restated delete', event(undefined, [], 'delete'), held],
    ['edits on an upsert', event(sent, [{ path: ['n'] }], 'upsert'), sent],
    ['edits on a delete', event(undefined, [{ path: ['n'] }], 'delete'), undefined],
    ...malformed.map((edits) => [`malformed: ${JSON.stringify(edits)}`, event(sent, edits), sent]),
  ])('%s', async (_, message, expected) => {
    const { db, stream } = await team({ rows: [held], users: 1 })
    await stream.append(message)
    await db.sync()
    const rows = expected ? [expected] : []
    const [first, second] = structuredClone([put(held), message])
    expect([rowsOf(db), materialize([first, second]), errorsOf(db)]).toEqual([rows, rows, []])
    expect([first, second]).toEqual([put(held), message])
  })
})

test('a counter that would overflow takes the writer’s value', () => {
  const events = [put({ id: 'a', n: 1e308 }), event({ n: 5 }, [{ path: ['n'], add: 1e308 }])]
  expect(materialize(events)).toEqual([{ id: 'a', n: 5 }])
})

test('no path reaches a prototype', () => {
  const value = JSON.parse('{"__proto__":{"bad":1},"constructor":{"prototype":{"bad":1}}}')
  const paths = [
    ['__proto__', 'bad'],
    ['constructor', 'prototype', 'bad'],
    ['__proto__'],
    ['__proto__', 'bad'],
  ]
  const [row] = materialize([
    put({ id: 'a' }),
    event(
      value,
      paths.map((path) => ({ path })),
    ),
  ])
  expect([{}.bad, row.bad, Object.getPrototypeOf(row)]).toEqual([undefined, undefined, Object.prototype])
  expect(JSON.stringify(row)).toBe('{"id":"a","__proto__":{"bad":1}}')
})

test('a restatement keeps the row’s object and _seq, tells no listener, and leaves no trace in inspect()', async () => {
  const { db, todos, stream } = await team({ rows: [todo('a')], users: 1 })
  const [row, events, heard] = [todos.get('a'), db.inspect().events, []]
  todos.subscribeChanges((changes) => heard.push(...changes), { includeInitialState: false })
  await stream.append(event(todo('a', { text: 'stale' }), [], 'upsert'), event(undefined, [], 'delete'))
  await db.sync()
  expect(todos.get('a')).toBe(row)
  expect([heard, db.inspect().events]).toEqual([[], events])
})
