import { readFileSync } from 'node:fs'
import { join } from 'node:path'
import * as tanstack from '@tanstack/db'
import * as hooks from '@tanstack/react-db'
import { createStateSchema } from 'streamdb'
import { expect, inject, test } from 'vitest'
import { openDB } from '../support'

const open = () =>
  openDB({ streamOptions: { url: 'http://127.0.0.1/s' }, state: createStateSchema({ rows: {} }) })

// The check passes only once, so this test must be the first to create a database.
test('a TanStack DB that lacks an internal fails at once, naming it and the versions that work', () => {
  const { prototype } = tanstack.CollectionImpl
  const method = Object.getOwnPropertyDescriptor(prototype, '_deferPublication')
  delete prototype._deferPublication
  const message = expect.stringMatching(/0\.14, 0\.15 and 1\.0.*_deferPublication/)
  expect(open).toThrow(expect.objectContaining({ code: 'unsupported-tanstack-db', message }))
  Object.defineProperty(prototype, '_deferPublication', method)
  expect(open().collections.rows).toBeInstanceOf(tanstack.CollectionImpl)
})

test('this run is on the version that its project names, with the hooks of that version', ({ task }) => {
  const { version } = JSON.parse(readFileSync(join(inject('tanstackHome'), 'db/package.json'), 'utf8'))
  expect(version.split('.', 2).join('.')).toBe(/[\d.]+$/.exec(task.file.projectName)?.[0] ?? '0.15')
  expect(['makeComparator' in tanstack, 'SortedMap' in tanstack]).toEqual([
    !version.startsWith('0.14'),
    version[0] === '0',
  ])
  expect(hooks.createCollection).toBe(tanstack.createCollection)
})
