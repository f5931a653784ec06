import { readdirSync, readFileSync } from 'node:fs'
import { dirname, join } from 'node:path'
import { sqliteStorage } from 'streamdb/sqlite'
import { describe, expect, test, vi } from 'vitest'
import { findBetterSqlite, loadBetterSqlite } from '../../scripts/find-sqlite.mjs'
import { tempDir, until } from '../support'
import { testTurns } from './turns'
import { closes, idsOf, startDevice } from './world'

// These tests watch a whole lazy collection, which draws advice.
vi.spyOn(console, 'warn').mockImplementation(() => {})

findBetterSqlite()
const Database = loadBetterSqlite()
const newFile = () => join(tempDir(), 'device.db')

describe('with a lazy collection', () =>
  testTurns(() => sqliteStorage(new Database(newFile()), 'app'), 'lazy'))

describe.each(['DELETE', 'WAL', 'PERSIST'])('SQLite’s files, with the journal %s,', (journal) => {
  test.each([
    ['no unsent write', 'synced'],
    ['an unsent write', 'withUnsentWrite'],
  ])('hold no row after a sign-out with %s', async (_, open) => {
    const file = newFile()
    const database = new Database(file)
    database.pragma(`journal_mode = ${journal}`)
    const device = await startDevice(sqliteStorage(database, 'app'))
    await device.seed('ann', ...Array.from({ length: 200 }, (_, index) => `row ${index}`))
    const holdsRows = () =>
      readdirSync(dirname(file)).some((name) => readFileSync(join(dirname(file), name)).includes('secret'))
    const db = await device[open]()
    await until(holdsRows)
    await db.destroy()
    expect(holdsRows()).toBe(false)
  })
})

test.each([
  ['no unsent write', 'synced'],
  ['an unsent write', 'withUnsentWrite'],
])('a sign-out with %s ends a database that hears no message, as in another process', async (_, open) => {
  const file = newFile()
  const device = await startDevice(sqliteStorage(new Database(file), 'app'))
  // The name of the channel is the adapter's, and that of the store is the one that it was made with.
  const deaf = await device.synced({ storage: { ...sqliteStorage(new Database(file), 'app'), name: 'deaf' } })
  await (await device[open]()).destroy()
  await device.proxy.up()
  await device.seed('ann', 'later')
  await closes(deaf)
  await deaf.close()
  expect([idsOf(deaf), readFileSync(file).includes('secret')]).toEqual([[], false])
})
