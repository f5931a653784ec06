import { describe } from 'vitest'
import { SQL_LOGS } from '../support/logs'
import { readTests } from './reads'
import { revocationTests } from './revocation'
import { writeTests } from './writes'

describe.each(SQL_LOGS)('scopes on %s', (kind) => {
  for (const tests of [readTests, writeTests, revocationTests]) tests(kind)
})

describe('through a pooler, which passes on no notice', () => revocationTests('a pooler'))
