import type { StoredCommit } from '../log/types'
import type { Fields } from '../protocol/json'
import { rowId } from './changes'
import type { Change, RowStep } from './changes'
import { numberChanges, takeStep, writesOf } from './logged'
import type { LoggedChange } from './logged'
import type { Rows } from './rows'

/** What these commits did, with whole rows. They must end where `rows` are, which are taken back through them. */
export function pastChanges(commits: readonly StoredCommit[], rows: Rows): Change[] {
  const changes = commits.flatMap((commit) => {
    const writes = writesOf(commit).map(({ txid, author, derived, undoes, changes }) => ({
      origin: { txid, author, derived, undoes },
      rows: changes,
    }))
    return numberChanges(commit.parent.position, writes)
  })
  const earlier = new Map<string, Fields | undefined>()
  const stepOf = ([type, key, , undo]: LoggedChange): RowStep => {
    const id = rowId({ type, key })
    const after = earlier.has(id) ? earlier.get(id) : rows.get(type, key)?.value
    earlier.set(id, takeStep(after, undo))
    return { type, key, before: earlier.get(id), after }
  }
  return changes
    .reverse()
    .map(({ seq, origin, row }) => ({ seq, origin, row: row && stepOf(row) }))
    .reverse()
}
