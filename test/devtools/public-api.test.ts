import { readdirSync, readFileSync } from 'node:fs'
import { join } from 'node:path'
import { expect, test } from 'vitest'
import { root } from '../../scripts/paths.mjs'

test('the devtools import only what any app could', () => {
  const dir = join(root, 'react/devtools')
  const imported = readdirSync(dir).flatMap((file) =>
    [...readFileSync(join(dir, file), 'utf8').matchAll(/ from '(?!\.\/)(.+)'/g)].map(([, path]) => path),
  )
  expect(new Set(imported)).toEqual(new Set(['react', 'react-dom', '../index', '../../src/index']))
})
