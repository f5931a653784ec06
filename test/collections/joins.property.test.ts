// Every kind of join against a naive evaluation, over batches, pending writes and refusals.
import { count, createEffect, eq, gt, isUndefined, toArray } from '@tanstack/db'
import fc from 'fast-check'
import { createStateSchema } from 'streamdb'
import { createTestStream } from 'streamdb/testing'
import { describe, expect, test } from 'vitest'
import { onCleanup, openDB } from '../support'
import { runCleanups } from '../support/cleanup.mjs'
import { live, MODES } from './world'

const RUNS = Number(process.env.JOIN_RUNS ?? 8)

function pairs(kind, lefts, rights, matches = (p, c) => p.id === c.parent) {
  const found = lefts.flatMap((p) => rights.filter((c) => matches(p, c)).map((c) => [p, c]))
  const alone = (rows, side) => rows.filter((row) => !found.some((pair) => pair[side] === row))
  return [
    ...found,
    ...(['left', 'full'].includes(kind) ? alone(lefts, 0).map((p) => [p, undefined]) : []),
    ...(['right', 'full'].includes(kind) ? alone(rights, 1).map((c) => [undefined, c]) : []),
  ]
}

const both = ({ p, c }) => ({ p: p.id, pn: p.n, c: c.id, cn: c.n })
const naiveBoth = ([p, c]) => ({ p: p?.id, pn: p?.n, c: c?.id, cn: c?.n })
const on = ({ p, c }) => eq(p.id, c.parent)
const childrenOf = (p, children) => children.filter((c) => c.parent === p.id)
const KINDS = ['inner', 'left', 'right', 'full']

/** Each has a query, and what it must give. */
const QUERIES = {
  ...Object.fromEntries(
    KINDS.flatMap((kind) => [
      [
        kind,
        [
          (q, { parents, children }) => q.from({ p: parents }).join({ c: children }, on, kind).select(both),
          ({ parents, children }) => pairs(kind, parents, children).map(naiveBoth),
        ],
      ],
      [
        `${kind}, of a collection with itself`,
        [
          (q, { parents }) => q.from({ p: parents }).join({ c: parents }, on, kind).select(both),
          ({ parents }) => pairs(kind, parents, parents).map(naiveBoth),
        ],
      ],
    ]),
  ),
  anti: [
    (q, { parents, children }) =>
      q
        .from({ p: parents })
        .leftJoin({ c: children }, on)
        .where(({ c }) => isUndefined(c.id))
        .select(both),
    ({ parents, children }) =>
      pairs('left', parents, children)
        .filter(([, c]) => !c)
        .map(naiveBoth),
  ],
  'ordered and filtered': [
    (q, { parents, children }) =>
      q
        .from({ p: parents })
        .leftJoin({ c: children }, on)
        .where(({ p }) => gt(p.n, 0))
        .orderBy(({ p }) => p.n)
        .select(both),
    ({ parents, children }) =>
      pairs('left', parents, children)
        .filter(([p]) => p.n > 0)
        .map(naiveBoth),
  ],
  'two in a row': [
    (q, { parents, children }) =>
      q
        .from({ p: parents })
        .leftJoin({ c: children }, on)
        .leftJoin({ g: parents }, ({ p, g }) => eq(p.parent, g.id))
        .select((row) => ({ ...both(row), gn: row.g.n })),
    ({ parents, children }) =>
      pairs('left', parents, children).map(([p, c]) => ({
        ...naiveBoth([p, c]),
        gn: parents.find(({ id }) => id === p.parent)?.n,
      })),
  ],
  'with a counting subquery': [
    (q, { parents, children }) => {
      const counts = q
        .from({ k: children })
        .groupBy(({ k }) => k.parent)
        .select(({ k }) => ({ parent: k.parent, n: count(k.id) }))
      return q
        .from({ p: parents })
        .leftJoin({ c: counts }, on)
        .select(({ p, c }) => ({ p: p.id, pn: p.n, n: c.n }))
    },
    ({ parents, children }) =>
      parents.map((p) => ({ p: p.id, pn: p.n, n: childrenOf(p, children).length || undefined })),
  ],
  grouped: [
    (q, { parents, children }) =>
      q
        .from({ p: parents })
        .leftJoin({ c: children }, on)
        .groupBy(({ p }) => [p.id, p.n])
        .select(({ p, c }) => ({ p: p.id, pn: p.n, n: count(c.id) })),
    ({ parents, children }) => parents.map((p) => ({ p: p.id, pn: p.n, n: childrenOf(p, children).length })),
  ],
  nested: [
    (q, { parents, children }) =>
      q.from({ p: parents }).select(({ p }) => ({
        p: p.id,
        pn: p.n,
        ns: toArray(
          q
            .from({ c: children })
            .where(({ c }) => eq(c.parent, p.id))
            .orderBy(({ c }) => c.id)
            .select(({ c }) => c.n),
        ),
      })),
    ({ parents, children }) =>
      parents.map((p) => ({ p: p.id, pn: p.n, ns: childrenOf(p, children).map(({ n }) => n) })),
  ],
}

const FIELDS = ['p', 'pn', 'c', 'cn', 'gn', 'n', 'ns']
const canonical = (rows) => [...rows].map((row) => JSON.stringify(FIELDS.map((name) => row[name]))).sort()

function open(mode) {
  const definition = { primaryKey: 'id', ...mode }
  const state = createStateSchema({ parents: definition, children: definition })
  const stream = createTestStream()
  const db = openDB({ streamOptions: stream.streamOptions, state })
  const toEvent = ({ name, id, row }) =>
    row ? state[name].upsert({ value: { id, ...row } }) : state[name].delete({ key: id })
  return { db, stream, toEvent }
}

/** The rows of a query as an effect has been told them. */
function heardBy(query) {
  const rows = new Map()
  const put = ({ key, value }) => void rows.set(key, value)
  const effect = createEffect({
    query,
    onEnter: put,
    onUpdate: put,
    onExit: ({ key }) => void rows.delete(key),
  })
  onCleanup(() => effect.dispose())
  return rows
}

const id = fc.constantFrom('a', 'b', 'c')
const change = fc.record({
  name: fc.constantFrom('parents', 'children'),
  id,
  row: fc.option(fc.record({ n: fc.nat(3), parent: id }), { freq: 3 }),
})
const changes = fc.array(change, { minLength: 1, maxLength: 5 })
const step = fc.record({
  from: fc.constantFrom('peer', 'accepted', 'refused'),
  changes,
  meanwhile: fc.array(change, { maxLength: 2 }),
})

describe.each(MODES)('%s', (_, mode) => {
  test('a left join has the new name of a parent that loses its only child in the same catch-up', async () => {
    const { db, stream, toEvent } = open(mode)
    const row = (n) => ({ n, parent: 'a' })
    stream.append(
      toEvent({ name: 'parents', id: 'a', row: row(1) }),
      toEvent({ name: 'children', id: 'b', row: row(1) }),
    )
    const query = live((q) => QUERIES.left[0](q, db.collections))
    await query.preload()
    db.pause()
    stream.append(toEvent({ name: 'parents', id: 'a', row: row(2) }))
    stream.append(toEvent({ name: 'children', id: 'b' }))
    db.resume()
    await db.sync()
    expect(canonical(query.values())).toEqual(canonical([{ p: 'a', pn: 2 }]))
  })

  test('every join gives what a naive evaluation does', async () => {
    const property = fc.asyncProperty(
      changes,
      fc.array(step, { minLength: 4, maxLength: 8 }),
      async (first, steps) => {
        const { db, stream, toEvent } = open(mode)
        stream.append(first.map(toEvent))
        await db.preload()
        const results = Object.entries(QUERIES).map(([name, [build, naive]]) => [
          name,
          live((q) => build(q, db.collections)),
          naive,
        ])
        results.push(['an effect', heardBy((q) => QUERIES.full[0](q, db.collections)), QUERIES.full[1]])
        async function check() {
          await new Promise(setImmediate)
          const rowsOf = (name) =>
            db
              .inspect()
              .rows(name)
              .toSorted((a, b) => a.id.localeCompare(b.id))
          const rows = { parents: rowsOf('parents'), children: rowsOf('children') }
          for (const [name, result, naive] of results)
            expect(canonical(result.values()), name).toEqual(canonical(naive(rows)))
        }
        async function hear(batch) {
          if (batch.length) stream.append(batch.map(toEvent))
          await db.sync()
          await check()
        }
        for (const { from, changes, meanwhile } of steps) {
          if (from === 'peer') {
            await hear(changes)
            continue
          }
          const release = stream.hold()
          const { confirmed } = db.write((tx) => {
            for (const { name, id, row } of changes) {
              if (row) tx[name].upsert({ id, ...row })
              else if (tx[name].get(id)) tx[name].delete(id)
            }
          })
          await check()
          await hear(meanwhile)
          if (from === 'refused' && db.status.pendingWrites) stream.refuseNext()
          release()
          await confirmed.catch(() => {})
          await check()
        }
      },
    )
    await fc.assert(
      property.afterEach(() => runCleanups()),
      { numRuns: RUNS, endOnFailure: true },
    )
  })
})
