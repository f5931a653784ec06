import { createStateSchema, defineMutators } from 'streamdb'
import { createTestStream, memoryStorage } from 'streamdb/testing'
import { afterEach, describe, expect, test, vi } from 'vitest'
import { errorsOf, openDB, plainRows } from '../support'

const CALLS = 30
const state = createStateSchema({ issues: { type: 'issue', primaryKey: 'id' } })
const numbered = (count) => Array.from({ length: count }, (_, n) => ({ id: String(100 + n), n }))

afterEach(() => void vi.restoreAllMocks())

/** Reopens a store of pending calls, on a clock that each run moves by 5 ms. `interrupt` is a task from the first run. */
async function reopen(interrupt) {
  let onRun = () => {}
  const mutators = defineMutators(state, {
    open: { run: (tx, id) => (onRun(), tx.issues.insert({ id, n: tx.issues.find({}).length })) },
  })
  const { streamOptions } = createTestStream()
  const options = { streamOptions, state, mutators, storage: memoryStorage() }
  const first = openDB(options)
  await first.preload()
  first.pause()
  for (const { id } of numbered(CALLS)) first.mutate.open(id)
  await first.close()

  const db = openDB(options)
  const start = Date.now()
  const progress = { runs: 0 }
  vi.spyOn(Date, 'now').mockImplementation(() => start + 5 * progress.runs)
  const interrupted = new Promise((resolve) => {
    onRun = () => {
      if (progress.runs++) return
      const { port1, port2 } = new MessageChannel()
      port1.onmessage = () => (port1.close(), resolve({ runs: progress.runs, result: interrupt(db) }))
      port2.postMessage(null)
    }
  })
  db.pause()
  const loading = db.preload()
  loading.catch(() => {})
  return { db, progress, loading, interrupted: await interrupted }
}

describe('while slow calls are laid over the rows on reopening', () => {
  test('other tasks get their turn, and no row shows until all do', async () => {
    const { db, progress, loading, interrupted } = await reopen((db) => db.collections.issues.size)
    expect(interrupted.runs).toBeLessThan(CALLS)
    expect(interrupted.result).toBe(0)
    await loading
    expect([plainRows(db.collections.issues), progress.runs]).toEqual([numbered(CALLS), CALLS])
  })

  test('a new call sees all of them', async () => {
    const { db, loading } = await reopen((db) => db.mutate.open(String(100 + CALLS)))
    await loading
    expect(plainRows(db.collections.issues)).toEqual(numbered(CALLS + 1))
  })

  test('closing stops them', async () => {
    const { db, progress, loading, interrupted } = await reopen((db) => db.close())
    await interrupted.result
    await expect(loading).rejects.toMatchObject({ code: 'closed' })
    expect([progress.runs, errorsOf(db)]).toEqual([interrupted.runs, []])
  })
})
