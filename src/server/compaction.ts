import { extensionsOf } from '../protocol/extension'
import type { Call } from '../protocol/mutators'
import { rowsOf } from './read-rows'
import type { StreamState } from './state'
import type { Models } from './stream-log'

/** Jobs that wait together share commits. */
const CALLS_AT_ONCE = 50

/** An extension's rows may hold history of their own. This runs the calls that erase it, before the log's is erased. */
export async function compactExtensions(
  models: Models,
  current: () => Promise<StreamState>,
  run: (call: Call) => Promise<unknown>,
): Promise<void> {
  for (const extension of extensionsOf(models.values())) {
    const calls = extension.compaction(rowsOf((await current()).rows))
    for (let at = 0; at < calls.length; at += CALLS_AT_ONCE)
      await Promise.all(calls.slice(at, at + CALLS_AT_ONCE).map(run))
  }
}
