import { readFileSync } from 'node:fs'
import { join } from 'node:path'
import { expect, test } from 'vitest'
import { root } from '../../scripts/paths.mjs'

const read = (path) => readFileSync(join(root, path), 'utf8')

test('the troubleshooting page gives every error code, and no other, a cause and a remedy', () => {
  const [union] = /type StreamDBErrorCode =(\s+\| '[\w-]+')+/.exec(read('src/support/errors.ts'))
  const codes = [...union.matchAll(/'([\w-]+)'/g)].map(([, code]) => code)
  const rows = read('docs/troubleshooting.md').matchAll(/^\| `([a-z-]+)` +\| \S[^|]+\| \S[^|]+\|$/gm)
  expect(codes).toContain('network')
  expect([...rows].map(([, code]) => code).sort()).toEqual(codes.sort())
})
