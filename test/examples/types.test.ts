import { expect, test } from 'vitest'
import { runNode } from './programs'

test.each([
  ['board', 'vite-plugin-pwa/react.d.ts'],
  ['api-writes', 'dist/src/schema.d.ts'],
  ['electron', 'node_modules/electron/electron.d.ts'],
])(
  'examples/%s passes a strict type check against the built package and %s',
  async (name, types) => {
    const tsc = ['node_modules/typescript/bin/tsc', '--project', `examples/${name}`, '--listFiles']
    const { stdout } = await runNode(tsc).catch((failure) => failure)
    expect(stdout.split('\n').filter((line) => line.includes('error TS'))).toEqual([])
    expect(stdout).toContain(types)
    expect(stdout).toContain('/dist/react/index.d.ts')
  },
  150_000,
)
