import { expect, test } from 'vitest'
import { copiesOfTanStackDB, gitUrl, scratchApp, workTheExample } from './scratch-app'

// npm builds the package for this, after installing all its development tools.
test("a git URL installs with one TanStack DB, and runs the README's example", async () => {
  const app = await scratchApp(await gitUrl())
  expect(copiesOfTanStackDB(app)).toHaveLength(1)
  await workTheExample(app)
}, 900_000)
