import { expect, test } from 'vitest'
import { runNode } from '../examples/programs'

test('the recipes pass a strict type check', async () => {
  const tsc = ['node_modules/typescript/bin/tsc', '--project', 'examples/producers', '--listFiles']
  const { stdout } = await runNode(tsc).catch((failure) => failure)
  expect(stdout.split('\n').filter((line) => line.includes('error TS'))).toEqual([])
  expect(stdout).toContain('examples/producers/rails.ts')
}, 150_000)
