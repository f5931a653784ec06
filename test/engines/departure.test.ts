// The time limits of a navigation, which the browsers' own tests would have to wait out.
import { afterEach, beforeEach, expect, test, vi } from 'vitest'
import { Departure } from '../../src/page/departure'
import { currentHost } from '../../src/page/host'
import { StreamDBError } from '../../src/support/errors'

const cut = new StreamDBError('network', 'Could not reach the stream.')

let departure
beforeEach(() => {
  vi.useFakeTimers()
  departure = new Departure(currentHost())
  departure.begin()
})
afterEach(() => vi.useRealTimers())

test('an outage that begins with a cancelled navigation is told after 10 s', () => {
  expect(departure.excuses(cut)).toBe(true)
  vi.advanceTimersByTime(9999)
  expect(departure.excuses(cut)).toBe(true)
  vi.advanceTimersByTime(1)
  expect(departure.excuses(cut)).toBe(false)
})

test('a navigation that ended no request excuses no later failure', () => {
  vi.advanceTimersByTime(2000)
  expect(departure.excuses(cut)).toBe(false)
})

test('the time for which a dialog held the page does not count', () => {
  vi.setSystemTime(Date.now() + 60_000)
  vi.advanceTimersByTime(10)
  expect(departure.excuses(cut)).toBe(true)
})

test('only a success after the cut shows that the page has stayed', () => {
  departure.reconnected()
  expect(departure.excuses(cut)).toBe(true)
  departure.reconnected()
  expect(departure.excuses(cut)).toBe(false)
})

test('an answer of the server is never excused', () => {
  expect(departure.excuses(new StreamDBError('unauthorized', 'No.', { status: 401 }))).toBe(false)
})
