import { defineMutators } from 'streamdb/schema'
import { expect, test } from 'vitest'
import { errorsOf, faults, isAppend, until } from '../support'
import { state } from './app.mjs'
import { BAD_UPDATES, inserting, updateEvent } from './updates'
import { descriptionOf, issue, rowsOf, settle, startWorld, type } from './world'

test('a device passes over bad updates, and reports each once', async () => {
  const { typist, stream } = await startWorld('a plain stream')
  const ann = await typist()
  type(ann.text, 5, '!')
  await ann.db.flush()
  await stream.append(
    ...Object.entries(BAD_UPDATES).map(([name, update]) => updateEvent(name, update)),
    updateEvent('number', 5),
  )
  const bob = await typist('bob')
  type(bob.text, 6, '?')
  await ann.shows('Hello!?')
  await until(() => descriptionOf(ann.db) === 'Hello!?')
  for (const { db } of [ann, bob]) {
    const reported = errorsOf(db).map(({ code, key }) => `${code} ${key}`)
    expect(reported.sort()).toEqual(
      [...Object.keys(BAD_UPDATES), 'number'].map((key) => `invalid-row ${key}`).sort(),
    )
  }
})

test('an append that the server turns away leaves the document', async () => {
  const { typist, proxy } = await startWorld('a plain stream')
  const [ann, bob] = [await typist('ann'), await typist('bob')]
  const rule = proxy.rule(isAppend, faults.respond(400))
  type(ann.text, 5, ' there')
  await ann.shows('Hello')
  expect(ann.handle.refused?.text).toBe(' there')
  rule.remove()
  ann.handle.refused?.retry()
  await bob.shows('Hello there')
  await until(() => descriptionOf(bob.db) === 'Hello there')
})

test('a paste past the limit is never sent', async () => {
  const { typist, stream } = await startWorld('a plain stream')
  const ann = await typist()
  ann.text.insert(0, 'x'.repeat(1_100_000))
  await ann.db.flush()
  await ann.shows('Hello')
  expect(ann.handle.refused?.error.message).toMatch(/larger than/)
  expect(await stream.read()).toHaveLength(1)
})

test('two devices start a document at once', async () => {
  const { typist, proxy } = await startWorld('a plain stream')
  const [ann, bob] = [await typist('ann'), await typist('bob')]
  const hold = faults.hold()
  proxy.rule(isAppend, hold, { times: 2 })
  ann.text.insert(0, '<')
  bob.text.insert(5, '>')
  await until(() => hold.held.length === 2)
  hold.release()
  for (const { shows } of [ann, bob]) await shows('<Hello>')
})

test('two devices merge the same rows at once', async () => {
  const { typist, stream, proxy } = await startWorld('a plain stream', [issue('1')])
  const [ann, bob] = [await typist('ann'), await typist('bob')]
  await stream.append(...Array.from({ length: 300 }, (_, at) => updateEvent(`row-${at}`, inserting('.'))))
  await settle(ann, bob)
  const hold = faults.hold()
  proxy.rule((request) => isAppend(request) && request.body.includes('merged'), hold, { times: 2 })
  ann.text.insert(0, 'A')
  bob.text.insert(300, 'B')
  await until(() => hold.held.length === 2)
  hold.release()
  await settle(ann, bob)
  const cat = await typist('cat')
  expect(cat.text.toString()).toBe(`A${'.'.repeat(300)}B`)
  expect((await rowsOf(cat.db)).length).toBeLessThan(5)
})

test('a field that a back end overwrote is put right by whoever has the document open', async () => {
  const { typist, stream, proxy } = await startWorld('a plain stream')
  const ann = await typist()
  type(ann.text, 5, '!')
  await until(() => descriptionOf(ann.db) === 'Hello!')
  await ann.db.flush()
  // A failed write of something else must not keep it from that.
  proxy.once(isAppend, faults.respond(400))
  await ann.db.write((tx) => tx.issues.insert(issue('other'))).confirmed.catch(() => {})
  expect(ann.db.outbox.size).toBe(1)
  await stream.append({
    type: 'state:issues',
    key: '1',
    value: issue('1', 'Stale'),
    headers: { operation: 'update' },
  })
  await ann.db.sync()
  await until(() => descriptionOf(ann.db) === 'Hello!')
})

test('awareness has only this tab', async () => {
  const { handle, db } = await (await startWorld('a plain stream')).typist()
  handle.awareness.setLocalStateField('user', { name: 'Ann' })
  expect([handle.awareness.getStates().size, errorsOf(db)]).toEqual([1, []])
})

test.each(['a back end deletes its row', 'an edit crosses the delete'])(
  'a new row does not get the document that is left when %s',
  async (how) => {
    const { typist, device, stream, proxy } = await startWorld('a plain stream')
    const [ann, bob] = [await typist('ann'), device('bob')]
    await bob.sync()
    const hold = faults.hold()
    proxy.rule(isAppend, hold, { times: 1 })
    type(ann.text, 5, '!')
    ann.handle.close()
    await until(() => hold.held.length)
    if (how === 'an edit crosses the delete') await bob.write((tx) => tx.issues.delete('1')).confirmed
    hold.release()
    await ann.db.flush()
    if (how === 'a back end deletes its row') await stream.append(state.issues.delete({ key: '1' }))
    await bob.sync()
    await bob.write((tx) => tx.issues.insert(issue('1', 'Fresh'))).confirmed
    const cat = await typist('cat')
    expect([cat.text.toString(), await rowsOf(cat.db)]).toEqual(['Fresh', []])
  },
)

test('an upsert that has waited does not put the old text back in the field', async () => {
  const { typist, device } = await startWorld('a plain stream')
  const [ann, bob] = [device('ann'), await typist('bob')]
  await ann.sync()
  ann.pause()
  ann.write((tx) => tx.issues.upsert({ ...tx.issues.get('1'), title: 'New' }))
  type(bob.text, 5, '!')
  bob.handle.close()
  await bob.db.flush()
  ann.resume()
  await settle({ db: ann }, bob)
  expect(bob.db.collections.issues.get('1')).toMatchObject({ title: 'New', description: 'Hello!' })
})

test('an insert does not make calls wait for the store to say that it has no document', async () => {
  const { device } = await startWorld('a plain stream')
  const mutators = defineMutators(state, {
    create: { run: (tx, id) => void tx.issues.insert(issue(id)) },
    rename: { run: (tx, id) => void tx.issues.update(id, (row) => void (row.title = 'Ann’s')) },
  })
  const [ann, bob] = [device('ann', { mutators }), device('bob')]
  for (const db of [ann, bob]) await db.sync()
  ann.pause()
  ann.mutate.create('2')
  ann.mutate.rename('2')
  expect(ann.collections.issues.get('2').title).toBe('Ann’s')
  expect(() => ann.mutate.rename('3')).toThrow(/3/)
  await bob.write((tx) => tx.issues.insert(issue('2', '', { title: 'Bob’s' }))).confirmed
  ann.resume()
  await settle({ db: ann }, { db: bob })
  expect(bob.collections.issues.get('2').title).toBe('Bob’s')
})
