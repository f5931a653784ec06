// A few seeds of each kind, for `npm test`. simulation.test.ts runs the seeds before these, and checks what they cover.
import { expect, test } from 'vitest'
import { search } from './cli.mjs'

const PATIENT = { timeout: 300_000 }

test.each([
  ['any faults', [], 25],
  ['rebuilds', ['--rebuilds'], 4],
  ['races', ['--races'], 3],
  ['discards', ['--discards'], 3],
  ['evictions', ['--evictions'], 3],
  ['typing', ['--typing'], 3],
])('the invariants hold on some seeds with %s', PATIENT, async (_kind, focus, runs) => {
  const { failure, seen } = await search(...focus, '--from', 150, '--runs', runs)
  expect(failure).toBeUndefined()
  expect(seen['writes landed']).toBeGreaterThan(0)
})
