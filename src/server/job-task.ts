import { StreamDBError } from '../support/errors'
import type { Committer } from './committer'
import type { NextCommit } from './next-commit'
import type { StreamState } from './state'

/**
 * Commits a write of the back end's own, and gives the offset after it. A job has no slot, so after an append with no
 * answer only its txid among the changes since tells whether it has landed.
 */
export function runJob(
  committer: Committer,
  txid: string,
  add: (commit: NextCommit) => void,
): Promise<string> {
  let watched: StreamState | undefined
  const stage = async (commit: NextCommit, triedOn?: StreamState): Promise<(offset: string) => string> => {
    const { state } = commit
    try {
      if (triedOn && triedOn !== state) {
        throw new StreamDBError(
          'unconfirmed',
          'The stream was loaded again during this write, which may have landed.',
        )
      }
      if (state !== watched) (watched = state).awaited.set(txid, false)
      if (!state.awaited.get(txid)) add(commit)
      return (offset) => offset
    } catch (thrown) {
      return () => {
        throw thrown
      }
    }
  }
  return committer.commit({ stage }).finally(() => watched?.awaited.delete(txid))
}
