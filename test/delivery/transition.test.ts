import fc from 'fast-check'
import { describe, expect, test } from 'vitest'
import { attemptsOf, begin, doubtsOf, hasEnded, transition } from '../../src/outbox/delivery'
import { delivery, eventAt } from './arbitraries'

const error = { code: 'refused', message: 'No.' }
const at = { lineage: 1, offset: '5' }
const EVENTS = {
  release: { type: 'release' },
  try: { type: 'try', tab: 'A', doubt: { after: '1', slot: 'p/0/0' } },
  withdraw: { type: 'withdraw', tab: 'A' },
  accept: { type: 'accept', acceptance: { at } },
  fail: { type: 'fail', error },
  'give-up': { type: 'give-up', error },
  confirm: { type: 'confirm', at },
  retry: { type: 'retry' },
  discard: { type: 'discard' },
}
const after = (...events) => events.map((event) => EVENTS[event] ?? event).reduce(transition, begin())

describe('the stage after each event', () => {
  const columns = ['release', 'try', 'accept', 'fail', 'give-up', 'confirm', 'retry', 'discard']
  // A dash: the very same state comes back.
  test.each([
    [
      'held',
      begin({ name: 'held', key: 'k', ms: 1 }),
      'queued - accepted failed unconfirmed confirmed - discarded',
    ],
    ['queued', after(), '- queued accepted failed unconfirmed confirmed - discarded'],
    ['failed', after('fail'), '- - accepted - - confirmed queued discarded'],
    ['accepted', after('accept'), '- - - - unconfirmed confirmed - discarded'],
    ['given up before an answer', after('give-up'), '- - accepted - - confirmed queued discarded'],
    ['given up after one', after('accept', 'give-up'), '- - - - - confirmed queued discarded'],
    ['confirmed', after('confirm'), '- - - - - - - discarded'],
    ['discarded', after('discard'), '- - - - - - - -'],
  ])('%s', (_, from, row) => {
    const next = columns.map((name) => transition(from, EVENTS[name]))
    expect(next.map((state) => (state === from ? '-' : state.stage.name)).join(' ')).toBe(row)
  })
})

describe('doubt', () => {
  test('a try that is known not to have landed leaves none, and still counts', () => {
    const state = after('try', 'withdraw')
    expect([doubtsOf(state), attemptsOf(state)]).toEqual([[], 1])
  })

  test('the first try with an unknown outcome outlasts later ones', () => {
    const later = { ...EVENTS.try, doubt: { after: '4', slot: 'p/0/1' } }
    expect(doubtsOf(after('try', later, 'withdraw'))).toMatchObject([{ after: '1', slot: 'p/0/0' }])
  })

  test('a tab withdraws only its own try', () => {
    expect(doubtsOf(after('try', { type: 'withdraw', tab: 'B' }))).toHaveLength(1)
  })

  test('retrying a failed write keeps it, and retrying an unconfirmed one takes the risk', () => {
    expect(doubtsOf(after('try', 'fail', 'retry'))).toHaveLength(1)
    const risked = after('try', 'give-up', 'retry')
    expect([doubtsOf(risked), attemptsOf(risked), risked.round]).toEqual([[], 1, 1])
  })

  test('a suspicion is no attempt, and can arise again after a retry', () => {
    const suspect = { type: 'suspect', doubt: { after: '2' } }
    expect([doubtsOf(after(suspect, suspect)).length, attemptsOf(after(suspect))]).toEqual([1, 0])
    expect(doubtsOf(after(suspect, 'give-up', 'retry', suspect))).toHaveLength(1)
  })
})

test('a queued write keeps the error of its latest try', () => {
  const failing = (message) => ({ type: 'error', error: { code: 'network', message } })
  expect(after('try', failing('first'), 'try', failing('second')).stage.error.message).toBe('second')
  expect(after('try', 'accept', failing('late')).stage).toEqual({ name: 'accepted', acceptance: { at } })
})

test('a write that is given up on keeps the answer, by which a late echo is known', () => {
  expect(after('accept', 'give-up').stage).toEqual({ name: 'unconfirmed', error, acceptance: { at } })
})

test('of two points where it was seen, the earlier counts', () => {
  const seen = (offset) => ({ type: 'confirm', at: { lineage: 1, offset } })
  expect(after(seen('10'), seen('9'), seen('11')).stage.at.offset).toBe('9')
})

test('no event changes its input, lowers a count, or revives a write that has ended', () => {
  fc.assert(
    fc.property(delivery, eventAt('A'), (before, event) => {
      const copy = structuredClone(before)
      const next = transition(before, event)
      expect(before).toEqual(copy)
      expect(attemptsOf(next)).toBeGreaterThanOrEqual(attemptsOf(before))
      expect(next.round).toBeGreaterThanOrEqual(before.round)
      if (hasEnded(before.stage)) expect(hasEnded(next.stage)).toBe(true)
    }),
    { numRuns: 1000 },
  )
})
