// Cases that mutation testing showed the property tests of edits to miss.
import { describe, expect, test } from 'vitest'
import { applyPlainly, applyUpdate, readEdits } from '../../src/protocol/edits'
import { composePatches, diff, diffFields, whereUnchanged, withHolders } from '../../src/protocol/patches'

const event = (operation, value, edits) => ({ type: 'note', key: 'a', value, headers: { operation, edits } })
const set = (path, value) => ({ op: 'replace', path, value })

describe('edits on the wire', () => {
  const good = { path: ['a'] }
  const tooDeep = Array.from({ length: 200 }).reduce((inner) => [inner], [])

  test('are read when all are well formed, and on an update', () => {
    const edits = [good, { ...good, add: 0 }, { ...good, include: [] }, { ...good, exclude: [1] }]
    expect(readEdits(event('update', {}, edits))).toBe(edits)
    expect(readEdits(event('upsert', {}, edits))).toBeUndefined()
    expect(readEdits(event('delete', undefined, []))).toEqual([])
    expect(readEdits(event('update', {}, ''))).toBeUndefined()
  })

  test('are ignored when one is malformed', () => {
    const paths = ['a', [], ['a', 1]].map((path) => ({ path }))
    const extras = [
      ...[{ add: '1' }, { add: Infinity }, { add: 1, include: [] }, { add: 1, exclude: [] }],
      ...[{ include: 'a' }, { exclude: {} }, { include: tooDeep }],
    ]
    for (const bad of [null, ...paths, ...extras.map((extra) => ({ ...good, ...extra }))])
      expect(readEdits(event('update', {}, [good, bad]))).toBeUndefined()
  })

  test.each([
    ['a counter that a peer changed', { n: 10 }, { path: ['n'], add: 1 }, { n: 7 }, { n: 11 }],
    ['a counter that is null', { n: null }, { path: ['n'], add: 1 }, { n: 7 }, { n: 7 }],
    ['a counter that is not a number', { n: '1' }, { path: ['n'], add: 1 }, { n: 7 }, { n: 7 }],
    ['a sum that overflows', { n: 1e308 }, { path: ['n'], add: 1e308 }, { n: 7 }, { n: 7 }],
    ['a set that is not an array', { s: 1 }, { path: ['s'], include: [2] }, { s: [2, 3] }, { s: [2, 3] }],
    ['an exclusion alone', { s: [1, 2] }, { path: ['s'], exclude: [1] }, { s: [] }, { s: [2] }],
    [
      'a field of the same kind',
      { o: { x: 1 } },
      { path: ['o'], ifMissing: true },
      { o: {} },
      { o: { x: 1 } },
    ],
    ['a field of another kind', { o: 1 }, { path: ['o'], ifMissing: true }, { o: {} }, { o: {} }],
    ['a holder that is gone', { o: 1 }, { path: ['o', 'x'] }, { o: { x: 2 } }, { o: 1 }],
    ['a removal', { a: 1, b: 1 }, good, { b: 1 }, { b: 1 }],
    ['a field that a peer removed', { a: 1, c: 1 }, good, { a: 2, b: undefined }, { a: 2, c: 1 }],
    ['a field that a peer added', { a: 1, b: 1 }, good, { a: 2 }, { a: 2, b: 1 }],
  ])('meet %s', (_name, row, edit, value, expected) => {
    expect(applyUpdate(row, [edit], value)).toStrictEqual(expected)
  })

  test('give the event’s own row where nothing raced, and never change the old one', () => {
    const value = { a: 2, b: [1] }
    expect(applyUpdate({ a: 1, b: [1] }, [good], value)).toBe(value)
    const row = { o: { x: 1, y: 1 } }
    const edits = [{ path: ['o', 'x'] }, { path: ['o', 'y'] }]
    expect([applyUpdate(row, edits, { o: { x: 2, y: 2 } }), row]).toEqual([
      { o: { x: 2, y: 2 } },
      { o: { x: 1, y: 1 } },
    ])
  })

  test('treat __proto__ as an ordinary field', () => {
    const row = applyUpdate({}, [{ path: ['__proto__'] }], JSON.parse('{"__proto__":{"x":1}}'))
    expect(Object.getPrototypeOf(row)).toBe(Object.prototype)
    const ordinary = { value: { x: 1 }, writable: true, enumerable: true, configurable: true }
    expect(Object.getOwnPropertyDescriptor(row, '__proto__')).toEqual(ordinary)
  })

  test('mean nothing to a plain reader, which merges only an update of a row that it has', () => {
    const [row, value] = [{ a: 1 }, { b: 2 }]
    expect(applyPlainly(row, event('update', value), true)).toEqual({ a: 1, b: 2 })
    expect(applyPlainly(row, event('update', value), false)).toBe(value)
    expect(applyPlainly(row, event('upsert', value), true)).toBe(value)
    expect(applyPlainly(undefined, event('update', value), true)).toBe(value)
    expect(applyPlainly(row, event('update', 5), true)).toBe(5)
    expect(applyPlainly(row, event('delete', value), true)).toBeUndefined()
  })
})

describe('patches', () => {
  const model = { fields: new Map(Object.entries({ n: 'counter', s: 'set' })) }

  test('say which fields came, changed and went', () => {
    expect(diff({ o: { x: 1, y: 1 }, gone: 1 }, { o: { x: 2, y: 1 }, fresh: 1 })).toStrictEqual([
      set(['o', 'x'], 2),
      { op: 'remove', path: ['gone'] },
      { op: 'add', path: ['fresh'], value: 1 },
    ])
  })

  test.each([
    ['a new counter', {}, { n: 2 }, [{ op: 'add', path: ['n'], value: 2, add: 2 }]],
    ['a counter that becomes text', { n: 1 }, { n: 'x' }, [set(['n'], 'x')]],
    ['a new set', {}, { s: [1] }, [{ op: 'add', path: ['s'], value: [1], include: [1] }]],
    ['an item that comes', { s: [1] }, { s: [1, 2] }, [{ ...set(['s'], [1, 2]), include: [2] }]],
    ['an item that goes', { s: [1, 2] }, { s: [1] }, [{ ...set(['s'], [1]), exclude: [2] }]],
    ['a set in another order', { s: [1, 2] }, { s: [2, 1] }, []],
    ['a number inside a counter', { n: { x: 1 } }, { n: { x: 2 } }, [set(['n', 'x'], 2)]],
    ['other numbers and arrays', { a: 1, b: [] }, { a: 2, b: [1] }, [set(['a'], 2), set(['b'], [1])]],
  ])('describe %s', (_name, before, after, expected) => {
    expect(diffFields(model, before, after)).toStrictEqual(expected)
  })

  test('of an undo leave alone what a peer has changed', () => {
    const kept = [set(['same'], 0), { ...set(['n'], 0), add: 1 }, { ...set(['o'], {}), ifMissing: true }]
    const dropped = [set(['changed'], 0), set(['gone', 'x'], 0)]
    const then = { same: 1, changed: 1, n: 1, gone: {} }
    expect(whereUnchanged([...kept, ...dropped], then, { same: 1, changed: 2, n: 2, o: {} })).toEqual(kept)
  })

  test('make a missing holder once, and only where none of them does', () => {
    const after = { o: { x: 1, y: 1 }, a: 1 }
    const inner = [set(['o', 'x'], 1), set(['o', 'y'], 1), set(['a'], 1)]
    const holder = { op: 'add', path: ['o'], value: after.o, ifMissing: true }
    expect(withHolders({}, inner, after)).toEqual([holder, ...inner])
    expect(withHolders({ o: {} }, inner, after)).toEqual(inner)
    expect(withHolders({}, [holder, ...inner], after)).toEqual([holder, ...inner])
    expect(withHolders({}, inner, {})).toEqual(inner)
  })

  const [add, include] = [
    { ...set(['f'], 1), add: 1 },
    { ...set(['f'], [1]), include: [1] },
  ]
  test.each([
    ['two additions', add, add, { ...add, add: 2 }],
    ['a value and an addition', set(['f'], 0), add, set(['f'], 1)],
    ['a value and an item', set(['f'], []), include, set(['f'], [1])],
    ['an addition and an item', add, include, set(['f'], [1])],
    ['an item and an addition', include, add, set(['f'], 1)],
    [
      'an item that comes and goes',
      include,
      { ...set(['f'], []), exclude: [1] },
      { ...set(['f'], []), include: [] },
    ],
    ['a value and a default', set(['f'], 0), { ...set(['f'], 1), ifMissing: true }, set(['f'], 0)],
  ])('join %s', (_name, first, second, expected) => {
    expect(composePatches([first], [second])).toStrictEqual([expected])
  })
})
