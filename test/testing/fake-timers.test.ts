// @vitest-environment happy-dom
import { createStateSchema, createStreamDB } from 'streamdb'
import { createTestStream, memoryStorage } from 'streamdb/testing'
import { afterEach, beforeEach, describe, expect, test, vi } from 'vitest'

const state = createStateSchema({ notes: { primaryKey: 'id' } })
const note = (id) => state.notes.insert({ value: { id } })
const burst = (prefix, length) => Array.from({ length }, (_, n) => note(prefix + n))

// No test here sleeps or polls: one that waited on a timer would hang.
describe.each(['no store', 'memoryStorage'])('under fake timers, with %s', (store) => {
  let stream, db, notes
  const add = (id) => db.write((tx) => tx.notes.insert({ id }))
  const sentKeys = () => stream.sent.map(({ key }) => key)

  beforeEach(async () => {
    vi.useFakeTimers()
    stream = createTestStream()
    const storage = store === 'memoryStorage' ? memoryStorage() : undefined
    db = createStreamDB({ streamOptions: stream.streamOptions, state, storage, onError() {} })
    notes = db.collections.notes
    await db.preload()
  }, 20_000)

  afterEach(async () => {
    try {
      await db.close()
      expect(vi.getTimerCount()).toBe(0)
    } finally {
      vi.useRealTimers()
    }
  }, 20_000)

  // First in the file, so that no earlier test has imported the code that sends.
  test('the first write goes once the timers have been run', async () => {
    add('a')
    await vi.advanceTimersByTimeAsync(0)
    expect(sentKeys()).toEqual(['a'])
  })

  test('an append shows after sync, or by itself', async () => {
    stream.append(note('a'))
    await db.sync()
    expect(notes.has('a')).toBe(true)
    stream.append(note('b'))
    await vi.advanceTimersByTimeAsync(0)
    expect(notes.has('b')).toBe(true)
  })

  test.each([0, 1, 5])(
    'bursts of hundreds of events show, with the clock moved by %i ms between',
    async (ms) => {
      for (const [index, prefix] of ['a', 'b', 'c'].entries()) {
        stream.append(burst(prefix, 700))
        await vi.advanceTimersByTimeAsync(ms)
        for (const event of burst(`${prefix}-`, 300)) stream.append(event)
        await db.sync()
        expect(notes.size).toBe(1000 * (index + 1))
      }
      await vi.advanceTimersByTimeAsync(ms)
      await add('mine').confirmed
    },
  )

  test('hundreds of writes are sent in order', async () => {
    const keys = burst('a', 500).map(({ key }) => key)
    await Promise.all(keys.map((key) => add(key).confirmed))
    expect(sentKeys()).toEqual(keys)
  })

  test('offline, a write waits; online, sync sends it', async () => {
    stream.offline()
    const write = add('a')
    await write.saved
    await vi.advanceTimersByTimeAsync(0)
    expect([db.status.connection, db.status.pendingWrites, stream.sent]).toEqual(['offline', 1, []])
    stream.online()
    await db.sync()
    await write.confirmed
    expect(sentKeys()).toEqual(['a'])
  })

  test('a refused write is rolled back, and the next goes through', async () => {
    stream.refuseNext()
    await expect(add('a').confirmed).rejects.toMatchObject({ code: 'refused' })
    await add('b').confirmed
    expect([[...notes.keys()], sentKeys()]).toEqual([['b'], ['b']])
  })

  test('after a 503, the backoff passes with the clock', async () => {
    stream.refuseNext(503)
    add('a')
    await vi.advanceTimersByTimeAsync(0)
    expect(sentKeys()).toEqual([])
    await vi.advanceTimersByTimeAsync(5000)
    expect([sentKeys(), db.status.pendingWrites]).toEqual([['a'], 0])
  })

  test('a write that is held past its deadline is still sent once', async () => {
    const release = stream.hold()
    const write = add('a')
    await vi.advanceTimersByTimeAsync(100_000)
    expect([notes.get('a').$hasPendingWrites, stream.sent]).toEqual([true, []])
    release()
    await db.sync()
    await write.confirmed
    expect(sentKeys()).toEqual(['a'])
  })
})
