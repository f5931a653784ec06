// In whatever order an app installs its packages, npm gives it one TanStack DB, or refuses.
import { cpSync, readFileSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { beforeAll, describe, expect, test } from 'vitest'
import { root } from '../../scripts/paths.mjs'
import { tempDir } from '../support'
import { copiesOfTanStackDB, emptyApp, QUIET } from './scratch-app'
import { manifest, pack, run, runNode } from './support'

const HOOKS = '@tanstack/react-db'
const { '@tanstack/db': version, [HOOKS]: hooksVersion } = manifest.peerDependencies

const RENDER = `
  import { createElement } from 'react'
  import { renderToString } from 'react-dom/server'
  import { createStateSchema, createStreamDB } from 'streamdb'
  import { useLiveQuery } from 'streamdb/react'
  const state = createStateSchema({ rows: {} })
  const initialSnapshot = { events: [state.rows.insert({ value: { key: 'shown' } })], offset: '0' }
  const db = createStreamDB({ streamOptions: { url: 'http://127.0.0.1/s' }, state, initialSnapshot })
  const App = () => useLiveQuery((q) => q.from({ row: db.collections.rows })).data[0].key
  console.log(renderToString(createElement(App)))`

/** The next patch release of the hooks, as it would be if it moved to another minor version of TanStack DB. */
function patchRelease() {
  const dir = tempDir()
  cpSync(join(root, 'node_modules', HOOKS), dir, { recursive: true })
  const hooks = JSON.parse(readFileSync(join(dir, 'package.json'), 'utf8'))
  hooks.version = hooksVersion.replace(/\d+$/, (patch) => Number(patch) + 1)
  hooks.dependencies['@tanstack/db'] = '0.14.0'
  writeFileSync(join(dir, 'package.json'), JSON.stringify(hooks))
  return pack(dir)
}

const sources = {}
beforeAll(async () => {
  Object.assign(sources, { streamdb: await pack(), 'a patch release': await patchRelease() })
})

/** Runs one `npm install` for each step. */
async function install(steps) {
  const dir = emptyApp()
  for (const names of steps)
    await run(dir, 'npm', ['install', ...names.map((name) => sources[name] ?? name)], QUIET)
  return dir
}

describe('npm', { timeout: 600_000 }, () => {
  const hooks = [`${HOOKS}@${hooksVersion}`, 'react', 'react-dom']

  test.each([[[['streamdb'], hooks]], [[hooks, ['streamdb']]]])(
    'gives one copy that works for %j',
    async (steps) => {
      const dir = await install(steps)
      expect(copiesOfTanStackDB(dir)).toEqual([version])
      expect(await runNode(dir, RENDER)).toBe('shown\n')
    },
  )

  test.each([
    [[['streamdb', 'a patch release']]],
    [[['streamdb'], ['a patch release']]],
    [[['streamdb'], [`${HOOKS}@0.5.9`]]],
    [[['streamdb', '@tanstack/db@0.14.0']]],
  ])('refuses %j', async (steps) => {
    await expect(install(steps)).rejects.toThrow(/ERESOLVE.*from streamdb/s)
  })
})
