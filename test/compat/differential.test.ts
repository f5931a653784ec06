import { DurableStream } from '@durable-streams/client'
import fc from 'fast-check'
import { beforeAll, expect, test } from 'vitest'
import { plainRow, plainRows, startServer } from '../support'
import { event, onBoth } from './libraries'

let server
beforeAll(async () => void (server = await startServer()))

const ann = { id: '1', name: 'Ann', age: 30 }
const people = [ann, { id: '2', name: 'Bo', age: 17 }].map((user) => event('insert', 'user', user.id, user))
const thrownBy = (run) => {
  try {
    return void run()
  } catch (error) {
    return error
  }
}

async function same(program) {
  const [theirs, ours] = await onBoth(program)
  expect(ours).toEqual(theirs)
  return ours
}

const change = fc.record({
  operation: fc.constantFrom('insert', 'update', 'update', 'upsert', 'delete'),
  type: fc.constantFrom('user', 'post', 'unknown'),
  key: fc.constantFrom('a', 'b', 'c', 'd', '1', '__proto__'),
  fields: fc.dictionary(fc.constantFrom('name', 'age', 'tags', 'id'), fc.jsonValue({ maxDepth: 1 })),
})
/** Inserts and upserts carry every field: only there do the two differ, as differences.test.ts shows. */
const toEvent = ({ operation, type, key, fields }) => {
  const whole = operation === 'update' ? {} : { name: '', age: 0, tags: [] }
  return event(operation, type, key, operation === 'delete' ? undefined : { ...whole, ...fields })
}
const batches = fc.array(fc.array(change.map(toEvent), { minLength: 1, maxLength: 15, size: 'max' }), {
  minLength: 6,
  maxLength: 6,
})

test.each([1, 2, 3, 4, 5, 6, 7, 8])('seeded stream %i gives the same rows, order and hooks', async (seed) => {
  const [[first, ...rest]] = fc.sample(batches, { seed, numRuns: 1 })
  const { states } = await same(async ({ open, MaterializedState }) => {
    const stream = await server.createStream(first)
    const heard = { events: [], before: [], after: [] }
    const note = (list) => (batch) => void list.push(...batch.items.map(({ key }) => key))
    const db = open(stream.url, {
      live: seed % 2 ? 'sse' : 'long-poll',
      onEvent: ({ key, headers }) => heard.events.push([key, headers.operation]),
      onBeforeBatch: note(heard.before),
      onBatch: note(heard.after),
    })
    const timeline = () =>
      Object.entries(db.collections)
        .flatMap(([name, collection]) => collection.toArray.map((row) => [name, row]))
        .sort(([, a], [, b]) => a._seq - b._seq)
        .map(([name, row]) => [name, plainRow(row)])
    await db.preload()
    const states = [timeline()]
    for (const [index, batch] of rest.entries()) {
      const offset = await stream.append(batch, event('insert', 'unknown', 'end', {}, { txid: `t${index}` }))
      await db.utils.awaitTxId(`t${index}`, 30_000)
      expect(db.offset).toBe(offset)
      states.push(timeline())
    }
    const folded = new MaterializedState()
    folded.applyBatch(await stream.read())
    return { states, heard, folded: folded.types.map((type) => [type, [...folded.getType(type)]]) }
  })
  expect(states.flat().length).toBeGreaterThan(0)
})

test('builders make the same events, and refuse the same input', () =>
  same(({ state: { users }, isChangeEvent, isControlEvent }) => {
    const events = [
      users.insert({ value: ann, headers: { txid: 't', timestamp: 'now' } }),
      users.update({ key: 'other', value: ann, oldValue: { ...ann, age: 29 } }),
      users.upsert({ value: ann }),
      users.delete({ key: '1' }),
      users.delete({ oldValue: ann }),
      { headers: { control: 'reset' } },
    ]
    expect(thrownBy(() => users.insert({ value: { id: '1' } })).message).toMatch(/^Validation failed for/)
    for (const build of [() => users.delete({}), () => users.upsert({ value: { id: '', name: '' } })]) {
      expect(build).toThrow(/key/)
    }
    return events.map((event) => [
      JSON.parse(JSON.stringify(event)),
      isChangeEvent(event),
      isControlEvent(event),
    ])
  }))

test('live queries give the same answers', async () => {
  const answers = await same(async ({ open, createLiveQueryCollection, eq, gt, count }) => {
    const post = (id, userId, txid) => event('insert', 'post', id, { userId }, { txid })
    const stream = await server.createStream([...people, post('p', '1'), post('q', '2')])
    const db = open(stream.url)
    const { users, posts } = db.collections
    await db.preload()
    const queries = [
      (q) => q.from({ u: users }).where(({ u }) => gt(u.age, 18)),
      (q) =>
        q
          .from({ u: users })
          .orderBy(({ u }) => u.age, 'desc')
          .limit(1),
      (q) =>
        q
          .from({ p: posts })
          .join({ u: users }, ({ p, u }) => eq(p.userId, u.id))
          .groupBy(({ u }) => u.name)
          .select(({ p, u }) => ({ name: u.name, posts: count(p.id) }))
          .orderBy(({ u }) => u.name),
    ].map((query) => createLiveQueryCollection(query))
    await Promise.all(queries.map((query) => query.preload()))
    const read = () => queries.map((query) => plainRows(query.toArray))
    const before = read()
    await stream.append(event('update', 'user', '2', { age: 40 }), post('r', '2', 'last'))
    await db.utils.awaitTxId('last', 30_000)
    return [before, read()]
  })
  expect(answers[1][2]).toEqual([
    { name: 'Ann', posts: 1 },
    { name: 'Bo', posts: 2 },
  ])
})

test('actions show at once, settle on their txid, and roll back on a throw', async () => {
  const result = await same(async ({ open, state }) => {
    const source = await server.createStream(people)
    const db = open(source.url, {
      actions: ({ db, stream }) => {
        const { users } = db.collections
        const append = async (event) => {
          await stream.append(JSON.stringify(event))
          await db.utils.awaitTxId(event.headers.txid, 30_000)
        }
        return {
          add: {
            onMutate: (user) => users.insert(user),
            mutationFn: (value) => append(state.users.insert({ value, headers: { txid: 'add' } })),
          },
          rename: {
            onMutate: (name) => users.update('1', (draft) => void (draft.name = name)),
            mutationFn: (name) =>
              append(state.users.update({ value: { ...ann, name }, headers: { txid: name } })),
          },
          remove: { onMutate: (id) => users.delete(id), mutationFn: () => Promise.reject(new Error('No.')) },
        }
      },
    })
    await db.preload()
    const log = []
    const look = () => db.collections.users.toArray.map((row) => [row.name, row.$hasPendingWrites])
    for (const [name, params] of [
      ['add', { id: '3', name: 'Cy' }],
      ['rename', 'Anna'],
      ['remove', '2'],
    ]) {
      const transaction = db.actions[name](params)
      log.push(look(), await transaction.isPersisted.promise.then(({ state }) => state, String), look())
    }
    expect(() => db.actions.add({ id: '4' })).toThrow(/validation failed/i)
    return { log, sent: (await source.read()).map(({ key, value }) => [key, value]) }
  })
  expect(result.log.at(-1).flat()).toEqual(['Anna', false, 'Bo', false, 'Cy', false])
})

test('onBeforeBatch can change values, on a handle that the app passes in', async () => {
  const names = await same(async ({ open, getStreamDBCollectionId }) => {
    const { url } = await server.createStream(people)
    const stream = new DurableStream({ url })
    const onBeforeBatch = ({ items }) =>
      items.forEach((item) => (item.value = { name: `${item.value.name}!` }))
    const db = open(undefined, { streamOptions: undefined, stream, live: false, onBeforeBatch })
    await db.preload()
    expect([db.stream, db.collections.users.id]).toEqual([stream, getStreamDBCollectionId(url, 'users')])
    return plainRows(db.collections.users).map(({ name }) => name)
  })
  expect(names).toEqual(['Ann!', 'Bo!'])
})

test('awaitTxId knows a past txid, times out, and rejects on close', () =>
  same(async ({ open }) => {
    const db = open((await server.createStream([event('insert', 'user', '1', ann, { txid: 'past' })])).url)
    await db.preload()
    await db.utils.awaitTxId('past')
    await expect(db.utils.awaitTxId('never', 10)).rejects.toThrow('Timeout waiting for txid')
    const waiting = expect(db.utils.awaitTxId('never', 30_000)).rejects.toThrow('StreamDB closed')
    db.close()
    await waiting
    return plainRows(db.collections.users)
  }))
