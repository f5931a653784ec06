import { createCollection as ours } from '@tanstack/db'
import { createCollection as theHooks } from '@tanstack/react-db'
import { StreamDBError } from '../src/support/errors'

/** TanStack DB's own check runs only in development, and a query over a foreign collection fails obscurely. */
export function requireOneTanStackDB(): void {
  if (ours === theHooks) return
  throw new StreamDBError(
    'duplicate-tanstack-db',
    'StreamDB and @tanstack/react-db have loaded two copies of @tanstack/db, so live queries cannot work. ' +
      'Run `npm install --save-exact @tanstack/db@0.15.1 @tanstack/react-db@0.5.11`, then `npm dedupe`. ' +
      'If `npm ls @tanstack/db` shows one copy, have the bundler dedupe it (in Vite, `resolve.dedupe`).',
  )
}
