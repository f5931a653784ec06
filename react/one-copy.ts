import { createCollection as ours } from '@tanstack/db'
import { createCollection as theHooks } from '@tanstack/react-db'
import { StreamDBError } from '../src/support/errors'

/** TanStack DB's own check runs only in development, and a query over a foreign collection fails obscurely. */
export function requireOneTanStackDB(): void {
  if (ours === theHooks) return
  throw new StreamDBError(
    'duplicate-tanstack-db',
    'StreamDB and @tanstack/react-db have loaded two copies of @tanstack/db, so live queries cannot work. ' +
      '@tanstack/react-db needs one exact version. Remove @tanstack/db from your package.json or give it that version, ' +
      'then run `npm dedupe` or `pnpm dedupe`. ' +
      'If `npm ls @tanstack/db` shows one copy, have the bundler dedupe it (in Vite, `resolve.dedupe`).',
  )
}
