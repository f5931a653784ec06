import fc from 'fast-check'
import { expect, test } from 'vitest'
import { toModels } from '../../src/protocol/definition'
import { emptyDelta, ORIGIN } from '../../src/protocol/delta'
import { runMutator } from '../../src/protocol/mutators'
import { Replica } from '../../src/replica/replica'
import { View } from '../../src/replica/view'

const models = toModels({ rows: { type: 'row' } })
const [model] = models
const KEYS = [...'abcd']

const mutators = {
  copy: {
    run: (tx, { key, other, n }) => tx.rows.upsert({ key, n: ((tx.rows.get(other)?.n ?? 0) + n) % 3 }),
  },
  bump: { run: (tx, { key }) => tx.rows.update(key, (row) => void (row.n = (row.n + 1) % 3)) },
  count: { run: (tx, { key, n }) => tx.rows.upsert({ key, n: tx.rows.find({ n }).length % 3 }) },
  total: { run: (tx, { key }) => tx.rows.insert({ key, n: tx.rows.find({}).length % 3 }) },
  sweep: { run: (tx, { n }) => tx.rows.find({ n }).forEach(({ key }) => tx.rows.delete(key)) },
}

/** Runs every call from the start, with nothing remembered. */
function replay(confirmed, calls) {
  const rows = new Map(confirmed)
  const source = { value: (_, key) => rows.get(key), candidates: () => KEYS }
  const failed = []
  for (const call of [...calls.values()].sort((a, b) => a.order - b.order)) {
    try {
      for (const { key, after } of runMutator(mutators, models, call, undefined, source)) rows.set(key, after)
    } catch {
      failed.push(call.id)
    }
  }
  return [KEYS.map((key) => rows.get(key)), failed.sort()]
}

const step = fc.record({
  kind: fc.constantFrom('add', 'add', 'remove', 'event', 'delete'),
  name: fc.constantFrom(...Object.keys(mutators)),
  args: fc.record({ key: fc.constantFrom(...KEYS), other: fc.constantFrom(...KEYS), n: fc.nat(2) }),
  order: fc.nat(11),
  looks: fc.boolean(),
})

test('the pending view equals a replay of all calls, whatever is added, removed or confirmed, in any order', () => {
  const property = fc.property(fc.array(step, { maxLength: 60, size: 'max' }), (steps) => {
    const view = new View(new Replica([]), models, (error) => expect.fail(error.message))
    const mark = { ...ORIGIN, lineage: 1, complete: true }
    const [confirmed, calls] = [new Map(), new Map()]
    view.evaluator.mutators = mutators
    view.apply(emptyDelta(mark, true))
    for (const [seq, { kind, name, args, order, looks }] of steps.entries()) {
      const [id, { key, n }] = [`write ${order}`, args]
      if (kind === 'add' && !calls.has(id)) {
        calls.set(id, { id, order: 1000 + order, name, args, mutator: true, changes: [] })
        view.pending.add(calls.get(id))
      } else if (kind === 'remove') {
        calls.delete(id)
        view.pending.remove(id)
      } else {
        const value = kind === 'delete' ? undefined : { key, n }
        confirmed.set(key, value)
        const table = new Map([[key, { key, seq, firstSeq: seq, value, row: undefined }]])
        view.apply({ ...emptyDelta(mark), tables: new Map([['row', table]]) })
      }
      if (!looks) continue
      const seen = [KEYS.map((key) => view.value(model.type, key)), [...view.pending.conflicts].sort()]
      expect(seen).toEqual(replay(confirmed, calls))
    }
  })
  fc.assert(property, { numRuns: 200 })
})
