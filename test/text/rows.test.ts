// What becomes of a document when its row is made, lost, deleted or brought back.
import { refusedEdits } from 'streamdb/yjs'
import { describe, expect, test } from 'vitest'
import { until } from '../support'
import { BOTH, descriptionOf, issue, open, startWorld } from './world'

const LONG = 'x'.repeat(20_000)

describe.each(BOTH)('with %s', (kind) => {
  test('typing in a row whose insert loses its key stays out of the winner’s document', async () => {
    const { device, proxy } = await startWorld(kind, [issue('taken')])
    await proxy.down()
    const db = device('bob')
    db.collections.issues.insert(issue('taken'))
    const bob = await open(db, 'taken')
    bob.text.insert(0, 'private')
    await until(() => db.status.pendingWrites > 1)
    await proxy.up()
    await db.flush()
    expect(refusedEdits(db, 'bodies').map(({ text }) => text)).toEqual(['private'])
    expect((await open(device('ann'), 'taken')).text.toString()).toBe('')
  })

  test.each([
    ['alone', {}],
    ['beside a large update', { title: LONG }],
  ])('the undo of a delete brings back a long document: %s', async (_name, fields) => {
    const { device, typist } = await startWorld(kind, [issue('1'), issue('2')])
    const { db, doc } = await typist()
    doc.getText('rich').insert(0, LONG)
    await until(() => db.status.pendingWrites)
    await db.flush()
    await db.write((tx) => {
      tx.issues.update('2', (row) => void Object.assign(row, fields))
      tx.issues.delete('1')
    }).confirmed
    await db.undo().confirmed
    const bob = await open(device('bob'))
    expect([bob.doc.getText('rich').length, bob.db.collections.issues.get('2').title]).toEqual([
      LONG.length,
      '2',
    ])
  })
})

/** Ann renames one row, and deletes another that has a document. Bob's writes then push hers out of the handler's memory. */
async function forgottenWrites(kind) {
  const { device, typist } = await startWorld(kind, [issue('1', 'Hello'), issue('2')])
  const { db, doc } = await typist()
  doc.getText('rich').insert(0, 'Kept')
  await until(() => db.status.pendingWrites)
  await db.write((tx) => tx.issues.update('2', (row) => void (row.title = 'Renamed'))).confirmed
  await db.write((tx) => tx.issues.delete('1')).confirmed
  const bob = device('bob')
  await bob.preload()
  for (let megabytes = 0; megabytes < 7; megabytes++) {
    bob.collections.issues.insert(issue('large', '', { title: 'x'.repeat(2 ** 20) }))
    await bob.write((tx) => tx.issues.delete('large')).confirmed
  }
  return { db, bob }
}

test('the undo of a delete brings a document back after the handler has forgotten that write', async () => {
  const { db, bob } = await forgottenWrites('a handler')
  await db.undo().confirmed
  await bob.sync()
  expect((await open(bob)).doc.getText('rich').toString()).toBe('Kept')
})

test('with no log, the undo of a forgotten delete is refused and keeps its row, and that of an update lands', async () => {
  const { db, bob } = await forgottenWrites('a URL')
  await expect(db.undo().confirmed).rejects.toThrow('without its document')
  expect(JSON.stringify(db.outbox.toArray)).toContain('Hello')
  await db.undo().confirmed
  await bob.sync()
  expect(bob.collections.issues.toArray.map(({ title }) => title)).toEqual(['2'])
})

describe('typing outlives', () => {
  const allow = ({ before, after }) => !!after && (!!before || !after.locked)

  test('a refused delete that was undone before it', async () => {
    const { typist, proxy } = await startWorld('a handler', undefined, { allow })
    const { db, text, shows } = await typist()
    await proxy.down()
    db.collections.issues.delete('1')
    db.undo()
    await shows('Hello')
    text.insert(5, '!')
    await until(() => db.status.pendingWrites > 2)
    await proxy.up()
    await db.flush()
    await shows('Hello!')
    expect(refusedEdits(db, 'bodies')).toEqual([])
  })

  test('a refused insert, if it is retried once the row has been made', async () => {
    const { device, proxy } = await startWorld('a handler', undefined, { allow })
    await proxy.down()
    const db = device()
    db.collections.issues.insert(issue('new', '', { locked: true }))
    const { text } = await open(db, 'new')
    text.insert(0, 'Essay')
    await until(() => db.status.pendingWrites > 1)
    await proxy.up()
    await db.flush()
    db.collections.issues.insert(issue('new'))
    refusedEdits(db, 'bodies')[0].retry()
    await db.flush()
    expect((await open(device('bob'), 'new')).text.toString()).toBe('Essay')
  })
})

describe('the text field of a closed document follows', () => {
  test('an edit that is retried', async () => {
    const { typist, edit } = await startWorld('a handler', [issue('1', 'Hello', { locked: true })])
    const { db, text, handle } = await typist()
    text.insert(5, '!')
    await until(() => refusedEdits(db, 'bodies').length)
    handle.close()
    await edit('1', { locked: false })
    refusedEdits(db, 'bodies')[0].retry()
    await db.flush()
    expect(descriptionOf(db)).toBe('Hello!')
  })

  test('an edit whose row was deleted at once, when that is undone', async () => {
    const { db, text, handle } = await (await startWorld('a handler')).typist()
    text.insert(5, '!')
    await until(() => db.status.pendingWrites)
    await db.write((tx) => tx.issues.delete('1')).confirmed
    handle.close()
    await db.undo().confirmed
    await expect.poll(() => descriptionOf(db)).toBe('Hello!')
  })

  test('an edit whose device has gone offline', async () => {
    const { typist, handle, stream } = await startWorld('a handler')
    const { db, text } = await typist()
    text.insert(5, '!')
    await until(() => db.status.pendingWrites)
    await db.flush()
    db.pause()
    await expect.poll(() => handle.read(stream, (tx) => tx.issues.get('1').description)).toBe('Hello!')
  })
})
