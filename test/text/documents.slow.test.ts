import { memoryStorage } from 'streamdb/testing'
import { createStateSchema } from 'streamdb'
import { documents, openDocument } from 'streamdb/yjs'
import { describe, expect, test } from 'vitest'
import { z } from 'zod'
import { errorsOf, faults, isAppend, until } from '../support'
import { stateWith } from './app.mjs'
import { BOTH, descriptionOf, issue, open, rowsOf, settle, startWorld, type } from './world'

describe.each(BOTH)('with %s', (kind) => {
  test('two devices start from the field, type at one spot, and the field follows', async () => {
    const { typist, device } = await startWorld(kind)
    const [ann, bob] = [await typist('ann'), await typist('bob')]
    type(ann.text, 5, ' Ann')
    type(bob.text, 5, ' Bob')
    await settle(ann, bob)
    const merged = ann.text.toString()
    expect(['Hello Ann Bob', 'Hello Bob Ann']).toContain(merged)
    expect(bob.text.toString()).toBe(merged)
    const reader = device('cat')
    await reader.preload()
    await until(() => descriptionOf(reader) === merged)
    expect((await open(reader)).text.toString()).toBe(merged)
    expect([ann, bob].flatMap(({ db }) => errorsOf(db))).toEqual([])
  })

  test('a burst of keystrokes is one request and one row, and no undo step', async () => {
    const { typist, proxy } = await startWorld(kind, [issue('1')])
    const { db, text } = await typist()
    db.collections.issues.update('1', (row) => void (row.title = 'Renamed'))
    await db.flush()
    const before = proxy.requests.filter(isAppend).length
    type(text, 0, 'abcdefgh')
    await db.flush()
    expect(proxy.requests.filter(isAppend).length - before).toBe(1)
    expect((await rowsOf(db)).filter((row) => row.update)).toHaveLength(1)
    await until(() => descriptionOf(db) === 'abcdefgh')
    db.undo()
    expect(db.collections.issues.get('1')).toMatchObject({ title: '1', description: 'abcdefgh' })
    expect(db.undo()).toBeUndefined()
    expect(text.toString()).toBe('abcdefgh')
  })

  test('thousands of edits in one loop are few writes, and closing straight after loses none', async () => {
    const { typist } = await startWorld(kind)
    const storage = memoryStorage()
    const { db, text } = await typist('ann', { storage })
    for (let count = 0; count < 5000; count++) text.insert((count * 31) % text.length, String(count % 10))
    const expected = text.toString()
    expect(db.status.pendingWrites).toBeLessThan(20)
    await db.close()
    await (await typist('ann', { storage })).db.flush()
    await (await typist('bob')).shows(expected)
  })

  test('keystrokes made offline show after a restart, and the field has them', async () => {
    const { typist, proxy } = await startWorld(kind)
    const storage = memoryStorage()
    const first = await typist('ann', { storage })
    await proxy.down()
    type(first.text, 5, ', offline')
    await first.db.close()
    const second = await typist('ann', { storage })
    expect(second.text.toString()).toBe('Hello, offline')
    await until(() => descriptionOf(second.db) === 'Hello, offline')
    await proxy.up()
    await second.db.flush()
    expect((await typist('bob')).text.toString()).toBe('Hello, offline')
  })

  test('a row that was made before the first load can be typed into at once', async () => {
    const { device, proxy } = await startWorld(kind)
    await proxy.down()
    const db = device()
    db.collections.issues.insert(issue('new', 'Draft'))
    const { text } = await open(db, 'new')
    type(text, 5, ' one')
    await until(() => descriptionOf(db, 'new') === 'Draft one')
    await proxy.up()
    await db.flush()
    expect(text.toString()).toBe('Draft one')
    expect((await open(device('bob'), 'new')).text.toString()).toBe('Draft one')
  })

  test('an edit that is made before the document has loaded is kept', async () => {
    const { device, typist } = await startWorld(kind)
    const db = device()
    const { doc, loaded } = openDocument(db, 'bodies', '1')
    doc.getMap('meta').set('early', true)
    await loaded
    expect(doc.toJSON()).toMatchObject({ meta: { early: true } })
    await db.flush()
    const bob = await typist('bob')
    expect([bob.text.toString(), bob.doc.getMap('meta').get('early')]).toEqual(['Hello', true])
  })

  test('loading outlasts a 401', async () => {
    const { device, proxy } = await startWorld(kind)
    const rule = proxy.rule(() => true, faults.respond(401))
    const db = device()
    const { doc, loaded } = openDocument(db, 'bodies', '1')
    await until(() => rule.hits > 2)
    rule.remove()
    await loaded
    expect(doc.getText('text').toString()).toBe('Hello')
  })

  test('the parent may be lazy', async () => {
    const { typist } = await startWorld(kind)
    const state = stateWith({ syncMode: 'lazy' })
    const [ann, bob] = [await typist('ann', { state }), await typist('bob', { state })]
    type(ann.text, 5, '!')
    await bob.shows('Hello!')
    await until(() => descriptionOf(bob.db) === 'Hello!')
  })

  test('the field and the rows take no other write', async () => {
    const db = (await startWorld(kind)).device()
    await db.preload()
    const follows = /issues.description follows its document/
    expect(() => db.collections.issues.update('1', (row) => void (row.description = 'x'))).toThrow(follows)
    expect(() => db.write((tx) => tx.issues.upsert(issue('1', 'x')))).toThrow(follows)
    expect(() => db.mutate.describe({ id: '1', text: 'x' })).toThrow(follows)
    expect(() => db.collections.bodies.insert({ key: 'k', parent: '1', update: 'AAA=' })).toThrow(
      /cannot be written/,
    )
    await db.write((tx) => tx.issues.upsert(issue('1', 'Hello', { title: 'Kept' }))).confirmed
  })

  describe.each([
    ['a plain write', (db) => db.collections.issues.delete('1')],
    ['a mutator', (db) => db.mutate.remove('1')],
  ])('a row that is deleted by %s', (_, remove) => {
    /** Bob has both documents open, and Ann neither. */
    async function start() {
      const { typist, device } = await startWorld(kind)
      const bob = await typist('bob')
      const notes = await open(bob.db, '1', 'notes')
      notes.text.insert(0, 'Notes')
      type(bob.text, 5, ' there')
      const db = device('ann')
      await db.preload()
      await until(() => descriptionOf(db) === 'Hello there')
      return { db, bob, notes, device }
    }

    test('takes its documents, and undo and redo bring them back and take them again', async () => {
      const { db, bob, notes, device } = await start()
      remove(db)
      for (const again of [true, false]) {
        await db.flush()
        await bob.shows('')
        await notes.shows('')
        expect(await rowsOf(device('cat'))).toEqual([])
        await db.undo().confirmed
        await bob.shows('Hello there')
        await notes.shows('Notes')
        if (again) db.redo()
      }
      type(bob.text, 0, 'Oh, ')
      await until(() => descriptionOf(db) === 'Oh, Hello there')
      expect([...errorsOf(db), ...errorsOf(bob.db)]).toEqual([])
    })

    test('and undone offline keeps what a peer typed meanwhile', async () => {
      const { db, bob, notes, device } = await start()
      db.pause()
      remove(db)
      db.undo()
      notes.text.insert(5, ' and more')
      await bob.db.flush()
      db.resume()
      await db.flush()
      expect((await open(device('cat'), '1', 'notes')).text.toString()).toBe('Notes and more')
    })

    test('and made again by a peer gets none of the old document from an undo', async () => {
      const { db, bob, device } = await start()
      remove(db)
      await settle({ db }, bob)
      await bob.db.write((tx) => tx.issues.insert(issue('1', 'Other'))).confirmed
      await db.sync()
      db.undo()
      await db.flush()
      expect((await open(device('cat'))).text.toString()).toBe('Other')
      expect(await rowsOf(db, '1', 'notes')).toEqual([])
    })
  })

  test.each([
    ['its own', true],
    ['a peer’s that it has not seen', false],
  ])('undoing the insert of a row does not erase an edit of %s', async (_, isOwn) => {
    const { device } = await startWorld(kind, [])
    const [ann, bob] = [device('ann'), device('bob')]
    await ann.preload()
    await ann.write((tx) => tx.issues.insert(issue('1'))).confirmed
    if (!isOwn) ann.pause()
    const { db, text, handle } = await open(isOwn ? ann : bob, '1', 'notes')
    type(text, 0, 'Notes')
    handle.close()
    await db.flush()
    ann.undo()
    ann.resume()
    await ann.flush()
    expect((await open(device('cat'), '1', 'notes')).text.toString()).toBe('Notes')
  })

  test('a row that is written whole between two offline edits lands', async () => {
    const { db, text } = await (await startWorld(kind)).typist()
    db.pause()
    type(text, 5, ' one')
    await until(() => descriptionOf(db) === 'Hello one')
    const { confirmed } = db.write((tx) => tx.issues.upsert(issue('1', 'Hello one', { title: 'New' })))
    for (const word of [' two', ' six']) {
      type(text, text.length, word)
      await until(() => descriptionOf(db).endsWith(word))
    }
    expect(db.outbox.toArray.filter(({ name }) => name === 'bodies:tidy')).toHaveLength(2)
    db.resume()
    await confirmed
  })

  test('an offline edit of a row that was deleted meanwhile can be copied out', async () => {
    const { typist } = await startWorld(kind)
    const [ann, bob] = [await typist('ann'), await typist('bob')]
    ann.db.pause()
    type(ann.text, 5, ' wordx')
    ann.text.delete(10, 1)
    type(ann.text, 10, 's')
    await bob.db.write((tx) => tx.issues.delete('1')).confirmed
    ann.db.resume()
    await ann.db.flush()
    await ann.shows('')
    expect(ann.handle.refused).toMatchObject({
      text: ' words',
      error: { message: expect.stringMatching(/has been deleted/) },
    })
    ann.handle.refused?.discard()
    await until(() => !ann.handle.refused && !ann.db.outbox.size)
  })

  test('an offline edit is refused if its row was made again with another text', async () => {
    const { typist } = await startWorld(kind)
    const [ann, bob] = [await typist('ann'), await typist('bob')]
    ann.db.pause()
    type(ann.text, 5, ' old')
    bob.db.collections.issues.delete('1')
    bob.db.collections.issues.insert(issue('1', 'Other'))
    await bob.db.flush()
    ann.db.resume()
    await ann.db.flush()
    await ann.shows('Other')
    await bob.shows('Other')
    expect(ann.handle.refused?.text).toBe(' old')
  })

  test('a text that the schema does not take stays out of the field', async () => {
    const state = stateWith({ schema: z.object({ id: z.string(), description: z.string().max(8) }) })
    const { typist } = await startWorld(kind, undefined, { state })
    const [ann, bob] = [await typist('ann', { state }), await typist('bob', { state })]
    type(ann.text, 5, ' and more')
    ann.handle.close()
    await settle(ann, bob)
    expect([bob.text.toString(), descriptionOf(bob.db)]).toEqual(['Hello and more', 'Hello'])
  })

  test('handles share a document, and closing says so', async () => {
    const db = (await startWorld(kind)).device()
    const [one, two] = [await open(db), await open(db)]
    expect(two.doc).toBe(one.doc)
    one.handle.close()
    one.handle.close()
    two.text.insert(0, '>')
    two.handle.close()
    expect((await open(db)).text.toString()).toBe('>Hello')
    two.text.insert(0, 'late')
    expect(errorsOf(db)).toMatchObject([
      { code: 'closed', message: expect.stringMatching(/is closed, so this edit is not saved/) },
    ])
    const { loaded } = openDocument(db, 'notes', '1')
    await db.close()
    await expect(loaded).rejects.toMatchObject({ code: 'closed' })
    expect(() => openDocument(db, 'bodies', '1')).toThrow(/closed/)
  })

  test('a logout takes the text off the screen', async () => {
    const { db, shows } = await (await startWorld(kind)).typist()
    await db.destroy()
    await shows('')
  })
})

test('wrong options are named', async () => {
  const declare = (bodies, more = {}) => createStateSchema({ issues: { primaryKey: 'id' }, bodies, ...more })
  const described = () => documents({ parent: 'issues', text: 'description' })
  expect(() => documents({} as any)).toThrow(/needs parent/)
  expect(() => declare(documents({ parent: 'isues' }))).toThrow(/isues is not one/)
  expect(() => declare(documents({ parent: 'issues', text: 'id' }))).toThrow(/not its key/)
  expect(() => declare(described(), { again: described() })).toThrow(/two collections/)
  const db = (await startWorld('a plain stream')).device()
  expect(() => openDocument(db, 'issues', '1')).toThrow(/issues is not a collection of documents/)
  expect(() => openDocument(db, 'bodies', undefined as any)).toThrow(/needs the key/)
})

describe.each(BOTH)('signing out after a flush, with %s', (kind) => {
  async function typeAndFlush(storage) {
    const world = await startWorld(kind)
    const ann = await world.typist('ann', { storage })
    type(ann.text, 5, '! SECRET')
    await until(() => ann.db.status.pendingWrites)
    await ann.db.flush()
    ann.text.delete(6, 7)
    await until(() => ann.db.status.pendingWrites)
    await ann.db.flush()
    return { ...world, ann }
  }

  test.each(['open', 'closed'])('tidies a document that is %s', async (phase) => {
    const { ann, device } = await typeAndFlush(memoryStorage())
    if (phase === 'closed') ann.handle.close()
    await ann.db.destroy()
    const bob = device('bob')
    const hasSecret = (await rowsOf(bob)).some(({ update = '' }) => atob(update).includes('SECRET'))
    expect([descriptionOf(bob), hasSecret]).toEqual(['Hello!', kind === 'a plain stream'])
  })

  test('is not refused for a tidy that cannot be sent, though it is for typing', async () => {
    const { ann, typist, proxy } = await typeAndFlush(undefined)
    const bob = await typist('bob', { storage: undefined })
    await proxy.down()
    type(bob.text, 0, '>')
    await ann.db.destroy()
    await expect(bob.db.destroy()).rejects.toMatchObject({ code: 'unsent-writes' })
  })
})
