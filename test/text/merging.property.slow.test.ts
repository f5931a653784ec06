import fc from 'fast-check'
import { memoryStorage } from 'streamdb/testing'
import { expect, test } from 'vitest'
import * as Y from 'yjs'
import { spliceBetween } from '../../src/yjs/text-change'
import { applyWhole, joinUpdates } from '../../src/yjs/updates'
import { errorsOf, until } from '../support'
import { base64, editCall, updateEvent } from './updates'
import { BOTH, descriptionOf, settle, startWorld } from './world'

const words = fc
  .array(fc.constantFrom('a', 'b', ' ', '\n', '😀', '😁'), { maxLength: 4 })
  .map((all) => all.join(''))
const edit = fc.record({ who: fc.nat(1), at: fc.option(fc.nat(), { freq: 2 }), deleted: fc.nat(2), words })

/** Edits at a place between code points, or else at the end, as typing does. */
function apply(text, { at, deleted, words }) {
  const points = [...text.toString()]
  const index = at === null ? points.length : at % (points.length + 1)
  const start = points.slice(0, index).join('').length
  text.delete(start, points.slice(index, index + deleted).join('').length)
  text.insert(start, words)
}

test.each([
  [1, 2],
  [2, 1],
])('joined updates of clients %i and %i give the document that the updates do', (...ids) => {
  const property = fc.property(fc.array(fc.tuple(edit, fc.boolean(), fc.boolean())), (steps) => {
    const docs = ids.map((clientID) => Object.assign(new Y.Doc(), { clientID }))
    const parts: Uint8Array[][] = [[], []]
    for (const [step, isShared, part] of steps) {
      const doc = docs[step.who]
      const record = (update) => parts[Number(part)].push(update)
      doc.on('update', record)
      apply(doc.getText('text'), step)
      doc.off('update', record)
      if (isShared) Y.applyUpdate(docs[1 - step.who], Y.encodeStateAsUpdate(doc))
    }
    Y.applyUpdate(docs[0], Y.encodeStateAsUpdate(docs[1]))
    const joined = new Y.Doc()
    for (const part of parts) if (part.length) applyWhole(joined, joinUpdates(part))
    expect(joined.getText('text').toString()).toBe(docs[0].getText('text').toString())
  })
  fc.assert(property, { seed: 1, numRuns: 2000 })
})

test('a field’s change is found whole, wherever the caret is, and cuts no surrogate pair', () => {
  const long = fc.constantFrom('', 'a'.repeat(3000))
  const property = fc.property(
    long,
    words,
    words,
    words,
    long,
    fc.nat(),
    (head, before, a, b, tail, caret) => {
      const [old, next] = [a, b].map((middle) => head + before + middle + tail)
      const { start, end, inserted } = spliceBetween(old, next, caret % (next.length + 1))
      const pieces = [old.slice(0, start), inserted, old.slice(end)]
      expect(pieces.join('')).toBe(next)
      expect(pieces.every((piece: any) => piece.isWellFormed())).toBe(true)
      expect(inserted.length).toBeLessThanOrEqual(b.length + 2)
    },
  )
  fc.assert(property, { seed: 1, numRuns: 1000 })
  expect(spliceBetween('aaa', 'aaaa', 2)).toEqual({ start: 1, end: 1, inserted: 'a' })
})

test.each(BOTH)('seven days of offline edits on two devices merge, with %s', async (kind) => {
  const { typist, proxy } = await startWorld(kind)
  const stores = [memoryStorage(), memoryStorage()]
  const start = () => Promise.all(stores.map((storage, at) => typist(`user${at}`, { storage })))
  let typists = await start()
  await proxy.down()
  for (let day = 0; day < 7; day++) {
    for (const step of fc.sample(edit, { seed: day, numRuns: 60 })) apply(typists[step.who].text, step)
    const texts = typists.map(({ text }) => text.toString())
    await Promise.all(typists.map(({ db }) => db.close()))
    typists = await start()
    expect(typists.map(({ text }) => text.toString())).toEqual(texts)
  }
  const oracle = new Y.Doc()
  for (const { doc } of typists) Y.applyUpdate(oracle, Y.encodeStateAsUpdate(doc))
  const expected = oracle.getText('text').toString()
  await proxy.up()
  await settle(...typists)
  for (const { shows } of [...typists, await typist('new')]) await shows(expected)
  await until(() => typists.every(({ db }) => descriptionOf(db) === expected))
  expect(typists.flatMap(({ db }) => errorsOf(db)).filter(({ code }) => code !== 'network')).toEqual([])
})

test.each(BOTH)('updates with a damaged byte never break the document, with %s', async (kind) => {
  const { typist, push, stream } = await startWorld(kind)
  const ann = await typist()
  // The id is in the bytes that are damaged, so it is fixed like the seed.
  ann.doc.clientID = 0x7654_3210
  ann.text.insert(5, ' world')
  ann.doc.getMap('meta').set('list', Y.Array.from([1, 2]))
  await ann.db.flush()
  const damage = fc.tuple(edit, fc.nat(), fc.oneof(fc.nat(255), fc.nat(8)))
  const updates = fc.sample(damage, { seed: 1, numRuns: 400 }).map(([step, at, byte], index) => {
    const doc = new Y.Doc()
    Y.applyUpdate(doc, Y.encodeStateAsUpdate(ann.doc))
    doc.clientID = 1000 + index
    doc.transact(() => {
      apply(doc.getText('text'), step)
      doc
        .getMap<any>('meta')
        .get('list')
        .push([new Y.Text('nested')])
    })
    const update = Y.encodeStateAsUpdate(doc, Y.encodeStateVector(ann.doc))
    update[at % update.length] = byte
    return base64(update)
  })
  if (push) await push(updates.map((update) => editCall(update)))
  else await stream.append(...updates.map((update, at) => updateEvent(`damaged-${at}`, update)))
  await ann.db.sync()
  const bob = await typist('bob')
  // A damaged update may be well formed, and put its letters among these.
  for (const { text } of [ann, bob]) text.insert(0, '①②③')
  await settle(ann, bob)
  const cat = await typist('cat')
  expect(cat.text.toString().match(/[①②③]/g)?.join('')).toBe('①②③①②③')
  for (const { shows } of [ann, bob]) await shows(cat.text.toString())
})
