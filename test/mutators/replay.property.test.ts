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
  sum: {
    run: (tx, { key }) => tx.rows.upsert({ key, n: tx.rows.find({}).reduce((sum, { n }) => sum + n, 0) % 3 }),
  },
  first: { run: (tx, { key, n }) => tx.rows.upsert({ key, n, first: tx.rows.find({ n })[0]?.key }) },
  tag: { run: (tx, { key, n }) => tx.rows.update(key, (row) => void (row.tags = [n % 2])) },
  tagged: {
    run: (tx, { key, n }) => tx.rows.upsert({ key, n: tx.rows.find({ tags: [n % 2], n }).length % 3 }),
  },
  recount: {
    run(tx, { key, other, n }) {
      const before = tx.rows.find({ n }).length
      tx.rows.upsert({ key: other, n })
      tx.rows.upsert({ key, n: (before + tx.rows.find({ n }).length) % 3 })
    },
  },
  sweep: { run: (tx, { n }) => tx.rows.find({ n }).forEach(({ key }) => tx.rows.delete(key)) },
}

/** Runs every call from the start, with nothing remembered. */
function replay(confirmed, calls) {
  const rows = new Map(confirmed)
  const failed = []
  for (const call of [...calls.values()].sort((a, b) => a.order - b.order)) {
    const source = { value: (_, key) => rows.get(key), candidates: () => KEYS }
    try {
      for (const { key, after } of runMutator(mutators, models, call, undefined, source)) rows.set(key, after)
    } catch {
      failed.push(call.id)
    }
  }
  return [KEYS.map((key) => rows.get(key)), failed.sort()]
}

/** Every slice of work ends after one layer. */
let time = 0
const hurriedClock = { elapsed: () => (time += 1000) }

const step = fc.record({
  kind: fc.constantFrom(
    'add',
    'add',
    'add',
    'call',
    'call',
    'remove',
    'echo',
    'echo',
    'event',
    'delete',
    'rebuild',
  ),
  name: fc.constantFrom(...Object.keys(mutators)),
  args: fc.record({ key: fc.constantFrom(...KEYS), other: fc.constantFrom(...KEYS), n: fc.nat(2) }),
  order: fc.nat(11),
  looks: fc.boolean(),
  slices: fc.constantFrom(0, 0, 0, 1, 2),
})

test('the pending view equals a replay of all calls, whatever is added, removed or confirmed, in any order', () => {
  const property = fc.property(fc.array(step, { maxLength: 60, size: 'max' }), (steps) => {
    const view = new View(new Replica([]), models, (error) => expect.fail(error.message))
    const mark = { ...ORIGIN, lineage: 1, complete: true }
    const [confirmed, calls] = [new Map(), new Map()]
    view.evaluator.mutators = mutators
    view.apply(emptyDelta(mark, true))
    for (const [seq, { kind, name, args, order, looks, slices }] of steps.entries()) {
      const [id, { key, n }] = [`write ${order}`, args]
      function add(call) {
        calls.set(call.id, { name, args, mutator: true, changes: [], ...call })
        view.pending.add(calls.get(call.id))
      }
      function remove(id) {
        calls.delete(id)
        view.pending.remove(id)
      }
      function confirm(rows, whole = false) {
        for (const [key, value] of rows) confirmed.set(key, value)
        const entries = [...(whole ? confirmed : rows)].map(([key, value]) => [
          key,
          { key, seq, firstSeq: seq, value: structuredClone(value), row: undefined },
        ])
        view.apply({ ...emptyDelta(mark, whole), tables: new Map([['row', new Map(entries)]]) })
      }
      if (kind === 'add' && !calls.has(id)) add({ id, order: 1000 + order })
      else if (kind === 'call') {
        try {
          view.pending.rehearse(`call ${seq}`, (source) => view.evaluator.call({ name, args }, source))
        } catch {
          continue
        }
        add({ id: `call ${seq}`, order: 2000 + seq })
      } else if (kind === 'remove') remove(id)
      else if (kind === 'echo') {
        const lowest = [...calls.values()].sort((a, b) => a.order - b.order).slice(0, n + 1)
        const [rows] = replay(confirmed, lowest)
        confirm(KEYS.map((key, at) => [key, rows[at]]))
        for (const { id } of lowest) remove(id)
      } else confirm([[key, kind === 'delete' ? undefined : { key, n }]], kind === 'rebuild')
      for (let slice = 0; slice < slices; slice++) view.pending.settleSlice(hurriedClock)
      if (!looks) continue
      const seen = [KEYS.map((key) => view.value(model.type, key)), [...view.pending.conflicts].sort()]
      const [rows, failed] = replay(confirmed, calls)
      expect(seen).toEqual([rows, failed])
      const found = view.pending.find(model, { n }).map(({ fields }) => fields)
      expect(found).toEqual(rows.filter((row) => row?.n === n))
    }
  })
  fc.assert(property, { numRuns: 300, seed: 1 })
})
