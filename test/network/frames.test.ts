// @vitest-environment happy-dom
import { createStateSchema, createStreamDB } from 'streamdb'
import { createTestStream } from 'streamdb/testing'
import { afterEach, beforeEach, expect, test, vi } from 'vitest'

const state = createStateSchema({ notes: { primaryKey: 'id' } })
let stream, db, notes, appended, commits, frameCallbacks, duringBatch

/** Delivers one batch, `afterMs` after the one before. */
async function deliver(size, afterMs) {
  await vi.advanceTimersByTimeAsync(afterMs)
  stream.append(Array.from({ length: size }, () => state.notes.insert({ value: { id: `n${appended++}` } })))
  await vi.advanceTimersByTimeAsync(0)
}

async function drawFrame() {
  const due = [...frameCallbacks]
  frameCallbacks.clear()
  for (const run of due) run()
  await vi.advanceTimersByTimeAsync(0)
}

/** 5,000 events a second. Gives the commits of each frame. */
async function busyFrames(count) {
  const perFrame = []
  for (let frame = 0; frame < count; frame++) {
    commits = 0
    for (let batch = 0; batch < 3; batch++) await deliver(25, 5)
    await drawFrame()
    perFrame.push(commits)
  }
  return perFrame
}

beforeEach(async () => {
  vi.useFakeTimers({ toFake: ['Date', 'setTimeout', 'clearTimeout'] })
  frameCallbacks = new Set()
  vi.stubGlobal('requestAnimationFrame', (run) => frameCallbacks.add(run) && run)
  vi.stubGlobal('cancelAnimationFrame', (run) => frameCallbacks.delete(run))
  stream = createTestStream()
  duringBatch = undefined
  db = createStreamDB({ streamOptions: stream.streamOptions, state, onBeforeBatch: () => duringBatch?.() })
  notes = db.collections.notes
  await db.preload()
  notes.subscribeChanges(() => commits++)
  appended = commits = 0
})

afterEach(async () => {
  await db.close()
  expect(frameCallbacks.size + vi.getTimerCount()).toBe(0)
  vi.unstubAllGlobals()
  vi.useRealTimers()
})

test('single events show at once, however close together', async () => {
  for (let count = 1; count <= 200; count++) {
    await deliver(1, 2)
    expect(notes.size).toBe(count)
  }
})

test('a busy stream is committed once a frame, from its second batch on', async () => {
  await deliver(25, 100)
  expect(notes.size).toBe(25)
  expect(await busyFrames(20)).toEqual(Array(20).fill(1))
  expect(notes.size).toBe(appended)
})

test('a first commit that takes longer than a frame does not let the next batch through', async () => {
  const slow = notes.subscribeChanges(() => vi.setSystemTime(Date.now() + 30))
  await deliver(100, 100)
  slow.unsubscribe()
  await deliver(25, 0)
  expect(commits).toBe(1)
  await drawFrame()
  expect([commits, notes.size]).toEqual([2, appended])
})

test('the batches that queue behind a long task share one commit', async () => {
  await busyFrames(20)
  await deliver(25, 5)
  commits = 0
  await deliver(25, 200)
  for (let batch = 0; batch < 10; batch++) await deliver(25, batch % 2)
  expect(commits).toBe(0)
  await drawFrame()
  expect([commits, notes.size]).toEqual([1, appended])
})

test('once the stream is quiet again, an event shows at once', async () => {
  await busyFrames(20)
  await deliver(1, 1000)
  expect(notes.size).toBe(appended)
})

test('a page that gets no frames still shows a stream that never lets up', async () => {
  await busyFrames(2)
  for (let batch = 0; batch < 200; batch++) {
    await deliver(25, 5)
    expect(appended - notes.size).toBeLessThanOrEqual(25 * 50)
  }
})

test('the echo of a write does not wait for the frame', async () => {
  await busyFrames(2)
  await deliver(25, 5)
  await db.write((tx) => tx.notes.insert({ id: 'mine' })).confirmed
  expect(notes.size).toBe(appended + 1)
})

test('a frame that comes while a snapshot is being opened does not show half of it', async () => {
  await busyFrames(2)
  await deliver(25, 5)
  commits = 0
  duringBatch = drawFrame
  stream.append([{ headers: { control: 'snapshot-start' } }, { headers: { control: 'reset' } }])
  await deliver(1, 1)
  expect(commits).toBe(0)
  stream.append({ headers: { control: 'snapshot-end' } })
  await db.sync()
  expect([commits, notes.size]).toEqual([1, 1])
})
