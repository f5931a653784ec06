// Only a store that an earlier release has used needs these readers, so they are imported. A transaction cannot wait
// for a download. One that finds them missing rolls back, and is run again once they have come.
import { StreamDBError } from '../../support/errors'
import type { Clock } from '../../support/host'
import { importWithRetries } from '../../support/imports'
import type * as Readers from './readers'

let readers: typeof Readers | undefined

export class ReadersMissing extends Error {}

export function earlierReaders(): typeof Readers {
  if (!readers) throw new ReadersMissing()
  return readers
}

/** Tries once, since a store that fails is tried again. */
export async function importEarlierReaders(clock: Clock, signal: AbortSignal): Promise<void> {
  const what = "the code that reads an earlier release's store"
  readers = await importWithRetries(clock, what, () => import('./readers'), { signal, maxRetries: 0 })
}

/** Whether a store has failed for want of the readers. It can still take notes. */
export const lacksReaders = (failure: StreamDBError | undefined): boolean =>
  failure?.cause instanceof StreamDBError && failure.cause.code === 'import-failed'
