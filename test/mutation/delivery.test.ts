// Cases that mutation testing showed the property tests to miss: those say that tabs agree, and these on what.
import { describe, expect, test } from 'vitest'
import {
  DELETED_SINCE,
  errorOf,
  isSetAside,
  mergeDeliveries,
  stateOf,
  UNSENT,
} from '../../src/outbox/delivery'
import { baselineOf, deletesIn, findEcho, skippedSince } from '../../src/outbox/echoes'
import { isBefore, laterOf } from '../../src/protocol/offsets'

const errorWith = (code) => ({ code, message: code })
const at = (offset, lineage = 5) => ({ lineage, offset })
const marked = (...marks) => marks.map((mark) => ({ ...UNSENT, ...mark })).reduce(mergeDeliveries, UNSENT)

function expectToWin(winner, loser) {
  expect(marked(winner, loser)).toEqual(marked(winner))
  expect(marked(loser, winner)).toEqual(marked(winner))
}

describe('a delivery', () => {
  test('shows the mark that knows most, with its reason', () => {
    const steps = [
      [{}, 'queued', undefined],
      [{ delayed: { attempt: 1, error: errorWith('network') } }, 'queued', 'network'],
      [{ failed: errorWith('refused') }, 'failed', 'refused'],
      [{ answer: {} }, 'sent', undefined],
      [{ unechoed: errorWith('unconfirmed') }, 'unconfirmed', 'unconfirmed'],
      [{ confirmed: at('1') }, 'sent', undefined],
    ]
    for (const [index, [, state, code]] of steps.entries()) {
      const delivery = marked(...steps.slice(0, index + 1).map(([mark]) => mark))
      expect([stateOf(delivery), errorOf(delivery)?.code]).toEqual([state, code])
      expect(isSetAside(delivery)).toBe(state === 'failed' || state === 'unconfirmed')
    }
  })

  test('is unconfirmed, not failed, where the write may have arrived', () => {
    const codes = ['history-lost', 'unconfirmed', 'conflict']
    const states = codes.map((code) => stateOf(marked({ failed: errorWith(code) })))
    expect(states).toEqual(['unconfirmed', 'unconfirmed', 'failed'])
  })

  test('keeps the later request, the later place and the answer that has an offset', () => {
    const delayed = (attempt, code) => ({ delayed: { attempt, error: errorWith(code) } })
    expectToWin({ attempts: 10 }, { attempts: 9 })
    expectToWin(delayed(10, 'network'), delayed(9, 'timeout'))
    expectToWin({ order: 10 }, { order: 9 })
    expectToWin({ firstSlot: { epoch: 2, seq: 0 } }, { firstSlot: { epoch: 1, seq: 9 } })
    expectToWin({ answer: { appended: true, at: at('1') } }, { answer: { txid: 'z' } })
  })

  test('keeps the earliest point at which it was seen, or risked', () => {
    expectToWin({ confirmed: at('9') }, { confirmed: at('10') })
    expectToWin({ riskedAt: at('9') }, { riskedAt: at('10') })
  })

  test('was tried after the earliest offset and lineage of any request, and under the latest slot', () => {
    const tried = (offset, lineage, slot) => ({
      tried: { after: at(offset, lineage), ...(slot && { slot }) },
    })
    const [early, late] = [1, 2].map((seq) => ({ epoch: 0, seq }))
    expect(marked(tried('9', 7, early), tried('10', 6, late), tried('11', 8))).toEqual(
      marked(tried('9', 6, late)),
    )
  })

  test('keeps the earlier look at each row, unless the row has been deleted since', () => {
    const [first, second] = [
      { baseline: [3, 0, null, 7, null] },
      { baseline: [5, null, DELETED_SINCE, 2, 0] },
    ]
    expect(marked(first, second).baseline).toEqual([3, null, DELETED_SINCE, 2, null])
  })

  test('begins a retry afresh, but for what holds in any round', () => {
    const lasting = { attempts: 2, sealed: true, moot: true, confirmed: at('1'), discarded: true }
    const old = { ...lasting, baseline: [1], failed: errorWith('refused'), tried: { after: at('1') } }
    expect(marked(old, { round: 1 })).toEqual({ round: 1, ...lasting })
    expect(marked({ round: 1 }, old)).toEqual({ round: 1, ...lasting })
  })
})

describe('an echo', () => {
  const changes = ['a', 'b'].map((key) => ({ type: 'note', key }))
  const write = (marks, baseline) => ({ id: 'w', changes, delivery: { ...UNSENT, ...marks, baseline } })
  const accepted = (answer, baseline) => write({ answer }, baseline)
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

  test('is not known by the id of a debounced write, unless it went to send', () => {
    const rows = replica({ txids: { w: at('2') } })
    expect(findEcho({ ...write(), debounce: {} }, rows)).toBeUndefined()
    expect(findEcho({ ...write({}, [1, null]), debounce: {} }, rows)).toEqual(at('2'))
  })

  test('is known by rows that have reached its offset', () => {
    expect(findEcho(accepted({ at: at('5') }), replica())).toEqual(at('5'))
    expect(findEcho(accepted({ at: at('6') }), replica())).toBeUndefined()
    expect(findEcho(write({ confirmed: at('4') }), replica())).toEqual(at('4'))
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
    expect(skips.map((skippedTo) => skippedSince({ skippedTo }, at('5')))).toEqual([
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
