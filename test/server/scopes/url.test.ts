import { createSyncHandler } from 'streamdb/server'
import { describe, expect, test } from 'vitest'
import { until } from '../../support'
import { readTests } from './reads'
import { revocationTests } from './revocation'
import { access, issue, keysOf, member, state, workspace } from './workspace'
import { writeTests } from './writes'

describe('scopes on a URL', () => {
  for (const tests of [readTests, writeTests, revocationTests]) tests('a URL')

  test('what a back end appends is routed too, also after a reset', async () => {
    const { remote, device } = await workspace('a URL')
    const { db, sent } = await device('gus')
    const inserts = (...rows) => rows.map((value) => state.issues.insert({ value }))
    await remote.append([
      ...inserts(issue('b', 'open'), issue('SECRET-2', 'SECRET')),
      { ...inserts(issue('SECRET', 'open'))[0], type: 'unknown' },
    ])
    await until(() => keysOf(db).length === 2)
    const membership = state.members.insert({ value: member('gus', 'other') })
    await remote.append([
      { headers: { control: 'reset' } },
      membership,
      ...inserts(issue('c', 'other'), issue('SECRET-3', 'open')),
    ])
    await expect.poll(() => keysOf(db)).toEqual(['c'])
    await remote.append(inserts(issue('d', 'other')))
    await expect.poll(() => keysOf(db)).toEqual(['c', 'd'])
    expect(sent.text).not.toContain('SECRET')
  })
})

test.each([
  [{ rows: {} }, 'access needs user'],
  [{ user: access.user }, 'access needs rows'],
  [{ ...access, rows: { isues: () => '' } }, 'access.rows.isues names no collection'],
  [{ ...access, rows: { issues: 'public' } }, 'access.rows.issues must be a function'],
  [{ ...access, rows: { comments: { parent: 'isues', field: 'issueId' } } }, 'access.rows.comments must be'],
  [{ ...access, rows: { ...access.rows, issues: { parent: 'likes', field: 'id' } } }, 'form a circle'],
])('rules that cannot work are refused at the start: %#', (access: any, message) => {
  expect(() => createSyncHandler({ state, access, authorize: () => false })).toThrow(message)
})
