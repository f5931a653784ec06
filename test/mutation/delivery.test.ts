// Cases that mutation testing showed the property tests to miss: those say that tabs agree, and these on what.
import { describe, expect, test } from 'vitest'
import { begin, DELETED_SINCE, mergeDeliveries, transition } from '../../src/outbox/delivery'
import { baselineOf, deletesIn, findEcho, hides } from '../../src/outbox/echoes'
import { firstSlot, mergeProducers, slotName } from '../../src/outbox/producer'
import { isBefore, laterOf } from '../../src/protocol/offsets'

const error = { code: 'network', message: 'No answer.' }
const at = (offset) => ({ lineage: 5, offset })
const after = (...events) => events.reduce(transition, begin())
const tryIn = (tab, offset = '1') => ({ type: 'try', tab, doubt: { after: offset } })

function expectToWin(merge, winner, loser) {
  expect(merge(winner, loser)).toEqual(winner)
  expect(merge(loser, winner)).toEqual(winner)
}

describe('a delivery', () => {
  test('of two stages, keeps the one that knows more', () => {
    const stages = [
      { name: 'held', key: 'k', ms: 1 },
      { name: 'queued' },
      { name: 'queued', error, attempt: 2 },
      { name: 'queued', error, attempt: 10 },
      { name: 'failed', error },
      { name: 'unconfirmed', error },
      { name: 'accepted', acceptance: {} },
      { name: 'unconfirmed', error, acceptance: {} },
      { name: 'confirmed', at: at('10') },
      { name: 'confirmed', at: at('9') },
      { name: 'confirmed', at: at('8') },
      { name: 'discarded' },
    ]
    for (const [index, stage] of stages.entries())
      for (const lesser of stages.slice(0, index)) expectToWin(mergeDeliveries, begin(stage), begin(lesser))
  })

  test('of two records of one tab, keeps the later try, and the news that it did not land', () => {
    const tries = (count) => after(...Array(count).fill(tryIn('a')))
    expectToWin(mergeDeliveries, tries(10), tries(9))
    expectToWin(mergeDeliveries, after(tryIn('a'), { type: 'withdraw', tab: 'a' }), tries(1))
  })

  test('keeps the earliest point at which it was seen', () => {
    const confirm = (offset) => ({ type: 'confirm', at: at(offset) })
    expect(after(confirm('5'), confirm('3'), confirm('4')).stage).toEqual({ name: 'confirmed', at: at('3') })
  })

  test('takes one error for each try, and none before a try', () => {
    const fail = (message) => ({ type: 'error', error: { ...error, message } })
    expect(after(fail('early')).stage).toEqual({ name: 'queued' })
    expect(after(tryIn('a'), fail('first'), fail('again')).stage.error.message).toBe('first')
    expect(after(tryIn('a'), fail('first'), tryIn('b'), fail('second')).stage).toMatchObject({ attempt: 2 })
  })

  test('is suspected once for each round and offset, and that counts as no try', () => {
    const suspect = (offset, slot) => ({ type: 'suspect', doubt: { after: offset, slot } })
    expect(Object.values(after(suspect('1', 'x'), suspect('1', 'y'), suspect('2', 'z')).tries)).toEqual([
      { count: 0, doubt: { after: '1', slot: 'x', attempt: 0 } },
      { count: 0, doubt: { after: '2', slot: 'z', attempt: 0 } },
    ])
  })

  test('keeps the earlier look at each row, unless the row has been deleted since', () => {
    const look = (...baseline) => ({ type: 'baseline', baseline })
    const [first, second] = [look(3, 0, null, 7, null), look(5, null, DELETED_SINCE, 2, 0)]
    const both = [3, null, DELETED_SINCE, 2, null]
    expect(after(first, second).baseline).toEqual(both)
    expectToWin(mergeDeliveries, after(look(...both)), after(first))
    expectToWin(mergeDeliveries, after(first), begin())
  })

  test('starts a retry with no baseline, whatever an older record has', () => {
    const failed = after({ type: 'baseline', baseline: [1] }, { type: 'fail', error })
    expectToWin(mergeDeliveries, transition(failed, { type: 'retry' }), failed)
  })
})

describe('a producer', () => {
  const slot = (epoch, seq, offset) => ({ id: 'p', epoch, seq, after: offset })

  test('begins at zero, and each slot has a name of its own', () => {
    expect(firstSlot('p', '4')).toEqual(slot(0, 0, '4'))
    expect(slotName(slot(1, 2, '4'))).toBe('p/1/2')
  })

  test('only moves forward: by epoch, then by number, then by offset', () => {
    expectToWin(mergeProducers, slot(2, 0, '1'), slot(1, 9, '5'))
    expectToWin(mergeProducers, slot(1, 3, '1'), slot(1, 2, '5'))
    expectToWin(mergeProducers, slot(1, 2, '6'), slot(1, 2, '5'))
    expect(mergeProducers(undefined, slot(1, 2, '5'))).toEqual(slot(1, 2, '5'))
  })
})

describe('an echo', () => {
  const changes = ['a', 'b'].map((key) => ({ type: 'note', key }))
  const write = (stage, baseline) => ({ id: 'w', changes, delivery: { ...begin(stage), baseline } })
  const accepted = (acceptance, baseline) => write({ name: 'accepted', acceptance }, baseline)
  const mark = { ...at('5'), complete: true }
  const replica = ({ txids = {}, seqs = {}, loaded = 'ab' } = {}) => ({
    mark,
    txids: new Map(Object.entries(txids)),
    get: (_type, key) => (key in seqs ? { seq: seqs[key] } : undefined),
    knows: (_type, key) => loaded.includes(key),
  })

  test('is known by the id of the write, or by the txid that send returned', () => {
    const rows = replica({ txids: { w: at('2'), t: at('3') } })
    expect(findEcho(write(), rows)).toEqual(at('2'))
    expect(findEcho({ ...accepted({ txid: 't' }), id: 'other' }, rows)).toEqual(at('3'))
    expect(findEcho(accepted({ txid: 't' }), replica())).toBeUndefined()
  })

  test('is known by rows that have reached its offset', () => {
    expect(findEcho(accepted({ at: at('5') }), replica())).toEqual(at('5'))
    expect(findEcho(accepted({ at: at('6') }), replica())).toBeUndefined()
    expect(findEcho(write({ name: 'confirmed', at: at('4') }), replica())).toEqual(at('4'))
  })

  test('by key needs a change to every row, and those rows in memory', () => {
    const byKey = accepted({ byKey: true }, [1, null])
    expect(baselineOf(byKey, replica({ seqs: { a: 1 } }))).toEqual([1, null])
    expect(findEcho(byKey, replica({ seqs: { a: 2, b: 3 } }))).toBe(mark)
    expect(findEcho(byKey, replica({ seqs: { a: 2 } }))).toBeUndefined()
    expect(findEcho(byKey, replica({ seqs: { b: 3 }, loaded: 'b' }))).toBeUndefined()
    expect(findEcho(accepted({}, [1, null]), replica({ seqs: { a: 2, b: 3 } }))).toBeUndefined()
  })

  test('by key notes a delete, which leaves no row to compare', () => {
    const delta = (key, value, type = 'note') => ({ tables: new Map([[type, new Map([[key, { value }]])]]) })
    expect(deletesIn(delta('b'), write(undefined, [1, null]))).toEqual([1, DELETED_SINCE])
    expect(deletesIn(delta('b', {}), write(undefined, [1, null]))).toBeUndefined()
    expect(deletesIn(delta('b', undefined, 'tag'), write(undefined, [1, null]))).toBeUndefined()
    expect(deletesIn(delta('b'), write())).toBeUndefined()
  })

  test('is hidden only by history that was skipped after the try', () => {
    const skips = [undefined, '4', '5', '6']
    expect(skips.map((skippedTo) => hides({ skippedTo }, { after: '5' }))).toEqual([
      false,
      false,
      false,
      true,
    ])
  })
})

test('offsets count up from the start, with or without padding', () => {
  const offsets = ['-1', '0', '8', '9', '10', '11', '100']
  for (const [first, a] of offsets.entries()) {
    for (const [second, b] of offsets.entries()) {
      expect([a, b, isBefore(a, b)]).toEqual([a, b, first < second])
      expect(laterOf(a, b)).toBe(offsets[Math.max(first, second)])
    }
  }
})
