import { memoryStorage } from 'streamdb/testing'
import { refusedEdits } from 'streamdb/yjs'
import { describe, expect, test } from 'vitest'
import * as Y from 'yjs'
import { meter, SQL_LOGS } from '../server/support/logs'
import { call, plain } from '../server/support/world'
import { errorsOf, until } from '../support'
import { state } from './app.mjs'
import { BAD_UPDATES, base64, editCall, inserting } from './updates'
import { descriptionOf, issue, open, rowsOf, settle, startWorld, type } from './world'

describe('a refused edit', () => {
  test('leaves the open document, can be copied out, and lands when it is retried', async () => {
    const { typist, edit } = await startWorld('a handler', [issue('1', 'Hello world', { locked: true })])
    const [ann, bob] = [await typist('ann'), await typist('bob')]
    let calls = 0
    ann.handle.subscribe(() => calls++)
    ann.text.delete(6, 5)
    type(ann.text, 6, 'there')
    await ann.db.flush()
    await ann.shows('Hello world')
    const { refused } = ann.handle
    expect(calls).toBe(1)
    expect(refused).toMatchObject({
      text: 'there',
      error: { code: 'refused', message: expect.stringMatching(/bodies is not allowed/) },
    })
    const copy = new Y.Doc()
    for (const update of [Y.encodeStateAsUpdate(ann.doc), refused!.update]) Y.applyUpdate(copy, update)
    expect(copy.getText('text').toString()).toBe('Hello there')

    await edit('1', { locked: false })
    type(ann.text, 0, 'Oh, ')
    await bob.shows('Oh, Hello world')
    ann.handle.refused?.retry()
    await bob.shows('Oh, Hello there')
    await ann.shows('Oh, Hello there')
    await until(() => descriptionOf(bob.db) === 'Oh, Hello there')
    expect(ann.handle.refused).toBeUndefined()
  })

  test('takes with it the edits that build on it, and all are there after a restart', async () => {
    let verdicts = [false]
    const { typist, device } = await startWorld('a handler', undefined, {
      allow: () => verdicts.pop() ?? true,
    })
    const storage = memoryStorage()
    const ann = await typist('ann', { storage })
    ann.db.pause()
    type(ann.text, 5, ' one')
    await until(() => descriptionOf(ann.db) === 'Hello one')
    type(ann.text, 9, ' two')
    ann.db.resume()
    await ann.db.flush()
    await ann.shows('Hello')
    await ann.db.close()
    const db = device('ann', { storage })
    await db.preload()
    expect(refusedEdits(db, 'bodies')).toMatchObject([{ key: '1', text: ' one two' }])
    const again = await open(db)
    expect(again.handle.refused?.text).toBe(' one two')
    verdicts = []
    again.handle.refused?.retry()
    await again.db.flush()
    expect((await open(device('bob'))).text.toString()).toBe('Hello one two')
  })

  test('is every edit of a reader, who is left with nothing else in the outbox', async () => {
    const authorize = () => ({ stream: 'acme', user: 'ann', readOnly: true })
    const { db, text, handle, shows } = await (
      await startWorld('a handler', undefined, { authorize })
    ).typist()
    db.pause()
    type(text, 5, '!')
    await until(() => descriptionOf(db) === 'Hello!')
    db.resume()
    await shows('Hello')
    await until(() => db.outbox.size === 1)
    expect([handle.refused?.text, descriptionOf(db)]).toEqual(['!', 'Hello'])
  })

  test('is a paste past the limit, and the typing before it lands', async () => {
    const { typist } = await startWorld('a handler')
    const [ann, bob] = [await typist('ann'), await typist('bob')]
    type(ann.text, 5, '!')
    ann.text.insert(0, 'x'.repeat(1_100_000))
    await settle(ann, bob)
    expect([ann.text.toString(), bob.text.toString()]).toEqual(['Hello!', 'Hello!'])
    expect(ann.handle.refused?.error.message).toMatch(/larger than 1048576 bytes/)
    expect(ann.handle.refused?.text).toHaveLength(1_100_000)
  })

  test('is one that would overfill the document, until text is deleted', async () => {
    const { typist } = await startWorld('a handler', [issue('1')])
    const ann = await open((await typist()).db, '1', 'notes')
    for (let count = 0; count < 5; count++) ann.text.insert(0, 'x'.repeat(1_000_000))
    await ann.db.flush()
    await until(() => ann.text.length === 4_000_000)
    expect(ann.handle.refused?.error.message).toMatch(/document larger than/)
    ann.text.delete(0, 3_000_000)
    ann.handle.refused?.retry()
    await ann.db.flush()
    expect([ann.text.length, ann.handle.refused]).toEqual([2_000_000, undefined])
  })
})

test('allow is asked about an update of the documents, with the parent row', async () => {
  const asked: any[] = []
  const { typist } = await startWorld('a handler', undefined, {
    allow: (change, context) => asked.push([change, context]),
  })
  const ann = await typist()
  type(ann.text, 5, '!')
  ann.handle.close()
  await ann.db.flush()
  const row = issue('1', 'Hello')
  expect(asked).toEqual([
    [
      { collection: 'bodies', operation: 'update', key: '1', before: row, after: row },
      expect.objectContaining({ user: 'ann' }),
    ],
  ])
})

test('a handler with no allow refuses edits, and says why', async () => {
  const ann = await (await startWorld('a handler', undefined, { allow: undefined })).typist()
  type(ann.text, 5, '!')
  await until(() => ann.handle.refused)
  expect(ann.handle.refused?.error.message).toMatch(/needs the handler's allow option/)
})

test('a handler refuses bad updates, and the document goes on', async () => {
  const { typist, push, errors } = await startWorld('a handler')
  const [ann, bob] = [await typist('ann'), await typist('bob')]
  type(ann.text, 5, '!')
  await settle(ann, bob)
  const absent = new Y.Doc()
  absent.getText('text').insert(0, 'never sent')
  const [{ key: usedId }] = (await rowsOf(bob.db)).filter(({ key }) => !key.includes(':'))
  const writes = [
    ...Object.values(BAD_UPDATES).map((update) => editCall(update)),
    editCall(inserting('orphan', absent)),
    editCall(inserting('again'), { id: usedId }),
    editCall(inserting('head'), { id: 'head:1' }),
    editCall(inserting('seed'), { seed: 'other' }),
    editCall(5),
    call('bodies:edit'),
    call('bodies:tidy', { key: {} }),
  ]
  const reply = await push(writes)
  expect(reply.applied).toEqual([])
  for (const [, reason] of reply.refused) expect(reason).toMatch(/^This (edit of bodies|text follows) /)
  type(bob.text, 6, '?')
  await ann.shows('Hello!?')
  expect([...errors, ...errorsOf(ann.db)]).toEqual([])
})

test('a handler takes no other write to the field or the rows', async () => {
  const { typist, push, handle, stream, edit, rows } = await startWorld('a handler')
  const ann = await typist()
  type(ann.text, 5, '!')
  ann.handle.close()
  await ann.db.flush()
  const before = await rows('state:bodies')
  const { refused } = await push([
    plain(state.issues.upsert({ value: issue('1', 'Replaced') })),
    call('describe', { id: '1', text: 'Replaced' }),
    plain(state.bodies.insert({ value: { key: 'k', parent: '1', update: inserting('x') } })),
    plain(state.bodies.delete({ key: 'head:1' })),
  ])
  expect(refused.map(([, reason]) => reason)).toEqual(
    [/follows its document/, /follows its document/, /cannot be written/, /cannot be written/].map((text) =>
      expect.stringMatching(text),
    ),
  )
  await expect(edit('1', { description: 'Replaced' })).rejects.toThrow(/follows its document/)
  expect(await rows('state:bodies')).toEqual(before)
  await handle.write(stream, (tx) => tx.issues.delete('1'))
  expect(await rows('state:bodies')).toEqual({})
})

test('a document is seen and edited only where its row is', async () => {
  const access = { user: (_, { user }) => [user], rows: { issues: ({ owner }) => owner } }
  const world = await startWorld('a handler', [issue('1', 'Secret', { owner: 'ann' })], { access })
  const [ann, bob] = [await world.typist('ann'), await world.typist('bob')]
  type(ann.text, 6, ' plan')
  await settle(ann, bob)
  expect([bob.text.toString(), await rowsOf(bob.db)]).toEqual(['', []])
  const { refused } = await world.push([editCall(inserting('x'))], { user: 'bob' })
  expect(refused[0][1]).toMatch(/has been deleted, or is no longer shared/)

  await world.edit('1', { owner: 'bob' })
  await bob.shows('Secret plan')
  await ann.shows('')
  expect(await rowsOf(ann.db)).toEqual([])
  type(bob.text, 11, 's')
  await until(() => descriptionOf(bob.db) === 'Secret plans')
  await bob.db.flush()
  expect(errorsOf(bob.db)).toEqual([])
})

test('awareness reaches peers, apart from other documents, and ends with the document', async () => {
  const { typist } = await startWorld('a handler')
  const [ann, bob] = [await typist('ann'), await typist('bob')]
  const { awareness: notes } = (await open(bob.db, '1', 'notes')).handle
  const seen = () => bob.handle.awareness.getStates().get(ann.doc.clientID)
  ann.handle.awareness.setLocalState({ user: { name: 'Ann' }, userId: 'cat' })
  expect(await until(seen)).toEqual({ user: { name: 'Ann' }, userId: 'ann' })
  expect(notes.getStates().size).toBe(1)
  ann.handle.close()
  await until(() => !seen())
})

test.each(['SQLite', 'a URL'])('on %s, rows are merged while a peer edits offline', async (log) => {
  const { typist } = await startWorld(log)
  const [ann, bob] = [await typist('ann'), await typist('bob')]
  bob.db.pause()
  type(bob.text, 2, '-')
  for (let count = 0; count < 40; count++) {
    type(ann.text, ann.text.length, 'ab')
    await ann.db.flush()
  }
  await until(async () => (await rowsOf(ann.db)).length < 32)
  bob.db.resume()
  const expected = `He-llo${'ab'.repeat(40)}`
  await ann.shows(expected)
  await bob.shows(expected)
  expect((await typist('cat')).text.toString()).toBe(expected)
})

test.each(SQL_LOGS)('on %s, compact erases deleted text and deleted documents', async (log) => {
  const world = await startWorld(log, [issue('1', 'Hello SEEDED'), issue('2')])
  const ann = await world.typist()
  const other = await open(ann.db, '2')
  ann.text.insert(12, ' PASSWORD')
  other.text.insert(0, 'REMOVED')
  await until(() => descriptionOf(ann.db, '2'))
  ann.text.delete(5, 16)
  ann.db.collections.issues.delete('2')
  await ann.db.flush()
  const held = async () => {
    const dump = await world.dump()
    const text =
      dump + dump.match(/[A-Za-z\d+/]{16,}/g).map((run) => Buffer.from(run, 'base64').toString('latin1'))
    return ['Hello', 'SEEDED', 'PASSWORD', 'REMOVED'].filter((word) => text.includes(word))
  }
  expect(await held()).toHaveLength(4)
  await world.handle.compact(world.stream)
  expect(await held()).toEqual(['Hello'])
  type(ann.text, 5, '!')
  await (await world.typist('bob')).shows('Hello!')
})

test('with scopes, an undo brings a document back for all who see its row, and allow hears only of the row', async () => {
  const asked: string[] = []
  const access = { user: () => ['team'], rows: { issues: () => 'team' } }
  const allow = ({ collection, operation }) => asked.push(`${operation} ${collection}`)
  const { device } = await startWorld('a handler', undefined, { access, allow })
  const [ann, bob] = [await open(device('ann'), '1', 'notes'), await open(device('bob'), '1', 'notes')]
  bob.text.insert(0, 'Notes')
  await settle(bob, ann)
  await ann.db.write((tx) => tx.issues.delete('1')).confirmed
  await bob.shows('')
  await ann.db.undo().confirmed
  await bob.shows('Notes')
  expect(asked).toEqual(['update notes', 'delete issues', 'insert issues'])
})

test('after compact, the undo of a delete is refused and keeps its row, and no erased document comes back', async () => {
  const { typist, handle, stream, device } = await startWorld('a handler')
  const ann = await typist()
  const notes = await open(ann.db, '1', 'notes')
  notes.text.insert(0, 'Notes')
  type(ann.text, 5, '!')
  await until(() => descriptionOf(ann.db) === 'Hello!')
  await ann.db.write((tx) => tx.issues.delete('1')).confirmed
  await handle.compact(stream)
  await expect(ann.db.undo().confirmed).rejects.toThrow('without its document')
  expect(JSON.stringify(ann.db.outbox.toArray)).toContain('Hello!')
  expect(descriptionOf(ann.db)).toBeUndefined()
  await notes.shows('')
  expect(await rowsOf(device('bob'), '1', 'notes')).toEqual([])
})

describe('words that were deleted are not sent', () => {
  const access = { user: (_, { user }) => [user], rows: { issues: ({ owner }) => owner.split(' ') } }
  const holdsSecret = (text) =>
    [text, ...text.match(/[A-Za-z\d+/]{16,}/g).map((run) => Buffer.from(run, 'base64').toString('latin1'))]
      .join()
      .includes('SECRET')

  async function deleteSecret() {
    const world = await startWorld('a handler', [issue('1', 'Draft', { owner: 'ann' })], { access })
    const ann = await world.typist()
    ann.text.insert(5, ' SECRET')
    await until(() => descriptionOf(ann.db) === 'Draft SECRET')
    await ann.db.flush()
    ann.text.delete(5, 7)
    return { ...world, ann }
  }

  test('to a user who gains the row at once', async () => {
    const { ann, typist, proxy } = await deleteSecret()
    ann.db.pause()
    const read = meter(proxy)
    const bob = await typist('bob')
    const { confirmed } = ann.db.write((tx) => tx.issues.update('1', (row) => void (row.owner = 'ann bob')))
    ann.db.resume()
    await confirmed
    await bob.shows('Draft')
    expect(holdsSecret(read.text)).toBe(false)
    await ann.db.undo().confirmed
    await bob.shows('')
  })

  test('to anyone once the document has been closed', async () => {
    const { ann, handle, stream } = await deleteSecret()
    ann.handle.close()
    await ann.db.flush()
    expect(holdsSecret(JSON.stringify(await handle.snapshot(stream, { user: 'ann' })))).toBe(false)
  })
})

test.each([
  ['one run of letters', 4, 3],
  ['two', 5, 2],
])('an update whose neighbours are in the wrong order is refused, in %s', async (_, after, before) => {
  const { typist, push } = await startWorld('a handler')
  const ann = await typist()
  type(ann.text, 5, '!')
  await until(() => ann.db.status.pendingWrites)
  await ann.db.flush()
  const doc = new Y.Doc()
  Y.applyUpdate(doc, Y.encodeStateAsUpdate(ann.doc))
  const text = doc.getText('text')
  const [origin, rightOrigin] = [after, before].map(
    (at) => Y.createRelativePositionFromTypeIndex(text, at).item,
  )
  text.insert(0, 'x')
  Object.assign(text._start, { origin, rightOrigin })
  await push([editCall(base64(Y.encodeStateAsUpdate(doc, Y.encodeStateVector(ann.doc))))])
  expect((await typist('bob')).text.toString()).toBe('Hello!')
})
