import fc from 'fast-check'
import { expect, test } from 'vitest'
import { toModels } from '../../src/protocol/definition'
import { applyEdits, applyUpdate } from '../../src/protocol/edits'
import { valueAt } from '../../src/protocol/json'
import { applyPatches, composePatches, diffFields, toEdit } from '../../src/protocol/patches'

const [model] = toModels({ rows: { fields: { likes: 'counter', tags: 'set' } } })

const some = (fields, requiredKeys = []) => fc.record(fields, { requiredKeys, noNullPrototype: true })
const row = some(
  {
    likes: fc.nat(3),
    tags: fc.subarray(['x', 'y', 'z']),
    text: fc.constantFrom('a', 'b', null),
    box: fc.oneof(fc.constant('flat'), some({ size: fc.nat(1), inner: some({ deep: fc.nat(1) }) })),
  },
  ['likes'],
)
const sorted = ({ tags, ...rest }) => ({ ...rest, tags: tags?.toSorted() })

test('composed patches lead from the first row to the last, and the event of either way folds to its value', () => {
  const property = fc.property(row, fc.array(row, { minLength: 1 }), (first, later) => {
    let [current, composed] = [first, []]
    for (const next of later) {
      const patches = diffFields(model, current, next)
      const value = applyPatches(current, patches)
      expect([sorted(value), applyUpdate(current, patches.map(toEdit), value)]).toEqual([sorted(next), value])
      ;[current, composed] = [value, composePatches(composed, patches)]
    }
    const value = applyPatches(first, composed)
    expect([sorted(value), applyUpdate(first, composed.map(toEdit), value)]).toEqual([sorted(current), value])
  })
  fc.assert(property, { numRuns: 1000 })
})

test('taking an update’s own value gives what applying its edits would, on any row', () => {
  const property = fc.property(row, row, row, (held, before, value) => {
    const edits = diffFields(model, before, value).map(toEdit)
    for (const base of [held, before, { ...before, text: held.text ?? 'c' }])
      expect(applyUpdate(base, edits, value)).toEqual(
        applyEdits(base, edits, ({ path }) => valueAt(value, path)),
      )
  })
  fc.assert(property, { numRuns: 1000 })
})
