import { expect, test } from 'vitest'
import { runSeed } from './property'

const [from, count] = [Number(process.env.SCOPE_SEED ?? 1), Number(process.env.SCOPE_SEEDS ?? 18)]
const cases = Array.from(
  { length: count },
  (_, n) => [from + n, ['SQLite', 'Postgres', 'a URL'][(from + n) % 3]] as const,
)

test.each(cases)(
  'seed %i on %s: each device ends with its user’s rows, and was sent no other',
  async (seed, kind) => {
    expect(await runSeed(kind, seed)).toBeGreaterThan(0)
  },
)
