import fc from 'fast-check'
import { expect, test } from 'vitest'
import { diffRows } from '../../src/protocol/row-diff'
import { patchRow } from '../../src/protocol/row-patch'
import { faults, isAppend } from '../support'
import { edit, onLog } from './support/logs'
import { issue } from './support/world'

const TEXT = 'A long text. '.repeat(1000)

async function typist() {
  const { instance, stream } = await onLog('a URL')
  const { handle, listen, rows } = instance()
  await handle.write(stream, (tx) => tx.issues.insert(issue('a')))
  const { front, client } = await listen()
  const db = client('ann')
  await db.preload()
  /** Gives the length of each push that it took. */
  async function type(body) {
    const before = front.requests.length
    await db.write(edit('a', { body })).confirmed
    expect((await rows()).a.body).toBe(body)
    return front.requests
      .slice(before)
      .filter(isAppend)
      .map(({ body }) => (body.length < 600 ? 'short' : 'long'))
  }
  await type(TEXT)
  return { type, front, peerTypes: (body) => handle.write(stream, edit('a', { body })) }
}

test('a long text goes as a splice, and whole once a peer has changed it', async () => {
  const { type, peerTypes } = await typist()
  expect(await type(`${TEXT}😀`)).toEqual(['short'])
  expect(await type(`${TEXT}😁`)).toEqual(['short'])
  await peerTypes(`B${TEXT.slice(1)}😁`)
  expect(await type(`${TEXT}!`)).toEqual(['short', 'long'])
  expect(await type(`${TEXT}!!`)).toEqual(['short'])
})

test('it goes whole to a handler that does not know splices', async () => {
  const { type, front } = await typist()
  front.rule(({ body }) => body?.includes('"spliced"'), faults.respond(400))
  expect(await type(`${TEXT}!`)).toEqual(['short', 'long'])
})

test('a patch turns any row into any other, also after a trip through JSON', () => {
  const text = fc.array(fc.constantFrom('abcdefghijklmnopq', '😀', '😁', '\0')).map((parts) => parts.join(''))
  const name = fc.constantFrom('a', 'b', '__proto__', 'length')
  const { row } = fc.letrec((tie) => ({
    row: fc.dictionary(name, tie('value'), { noNullPrototype: true }),
    value: fc.oneof({ maxDepth: 3 }, text, fc.constantFrom(null, 0, true), fc.array(fc.nat(2)), tie('row')),
  }))
  const copy = (value) => JSON.parse(JSON.stringify(value))
  fc.assert(
    fc.property(row, row, (before: any, after: any) => {
      expect(patchRow(copy(before), copy(diffRows(before, after)))).toEqual(copy(after))
    }),
    { numRuns: 1000 },
  )
})

test.each([
  [null],
  [[[]]],
  [[['a', 'b'], 1]],
  [[['a'], 9, 0, '']],
  [[['a'], 0, 0, []]],
  [[['__proto__', 'x'], 1]],
])('the patch step %j fits no row', (step) => expect(patchRow({ a: 'text' }, [step])).toBeUndefined())
