import { join } from 'node:path'
import { copyLog } from 'streamdb/postgres'
import { expect, test } from 'vitest'
import { loadBetterSqlite } from '../../../scripts/find-sqlite.mjs'
import { onCleanup } from '../../support'
import { edit, onLog } from '../support/logs'
import { call, issue, readRequest } from '../support/world'

test('a log moves from SQLite to Postgres with its offsets, receipts, history and owed effects', async () => {
  const [sqlite, postgres] = [await onLog('SQLite'), await onLog('Postgres')]
  const { stream } = sqlite
  const old = sqlite.instance({ effects: { mail: () => Promise.reject(new Error('No mail today.')) } })
  const odd = 'NUL \0, half \ud83d, mark \ufffd and \\u0000'
  await old.handle.write(stream, (tx) => {
    for (let n = 0; n < 300; n++) tx.issues.insert(issue(`${n}`, { body: 'x'.repeat(5000) }))
    tx.issues.insert(issue(odd, { body: odd }))
  })
  const { offset } = await old.handle.snapshot(stream)
  await old.handle.write(stream, edit(odd, { title: 'edited' }))
  await old.handle.write(stream, (tx) => tx.issues.delete('7'))
  const inDoubt = [[call('count', 'n')], { id: 'tab' }] as const
  await old.push(...inDoubt)
  const before = [await old.handle.snapshot(stream), await old.handle.history(stream, 'issues', odd)]
  await old.handle.close()

  const database = new (loadBetterSqlite())(join(sqlite.dir, 'app.db'))
  onCleanup(() => database.close())
  await copyLog(database, postgres.newPool())
  await expect(copyLog(database, postgres.newPool())).rejects.toThrow('Copy into an empty one')

  const mailed: string[] = []
  const { handle, push } = postgres.instance({ effects: { mail: ({ id }) => void mailed.push(id) } })
  expect((await push(...inDoubt)).applied).toEqual([inDoubt[0][0].id])
  expect([await handle.snapshot(stream), await handle.history(stream, 'issues', odd)]).toEqual(before)
  const since = await (await handle(readRequest(`offset=${offset}&changes=rows`))).json()
  expect(since.filter(({ type }) => type === 'issue').map(({ key }) => key)).toEqual([odd, '7'])
  await expect.poll(() => mailed.length).toBe(4)
  await handle.write(stream, edit(odd, { title: 'again' }))
  expect(
    await postgres.sql("SELECT key FROM streamdb_rows WHERE value ->> 'title' IN ('edited', 'again')"),
  ).toHaveLength(1)
})
