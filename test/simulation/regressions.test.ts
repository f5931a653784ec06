import { readFileSync } from 'node:fs'
import { expect, test } from 'vitest'
import { loadLibrary } from './library.mjs'
import { simulate } from './simulate.mjs'

// Each is a plan that once failed. To add one, paste the plan that `npm run simulate` prints.
const finds = JSON.parse(readFileSync(new URL('regressions.json', import.meta.url), 'utf8'))
const library = await loadLibrary()

for (const [name, plan] of Object.entries(finds)) {
  test(name, async () => {
    const { failure, seen } = await simulate(library, plan)
    expect(failure).toBeUndefined()
    expect(seen['writes landed'] ?? seen['jobs landed'] ?? seen.discards).toBeGreaterThan(0)
  })
}
