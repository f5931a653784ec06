import type { Internals } from '../db/internals'
import type { AnyStreamDB } from '../db/types'
import { ignore } from '../support/async'
import { tidyName } from './rows'

const LONGEST_WAIT_MS = 1000

/**
 * A tidy holds nothing of the user's, so it must not have a logout refused for unsent writes. If the outbox has nothing
 * else, its tidies get a moment to land, and are then dropped. A handler, or the next device to open the document, makes up for them.
 */
export async function sendLastTidies(db: AnyStreamDB, tab: Internals): Promise<void> {
  const names = tab.models.flatMap((model) => (model.extension ? tidyName({ model }) : []))
  const entries = [...tab.local.outbox.all()]
  if (!entries.length || !entries.every(({ mutator, name = '' }) => mutator && names.includes(name))) return
  const { connection } = db.status
  if (connection !== 'paused' && connection !== 'offline')
    await db.flush({ signal: AbortSignal.timeout(LONGEST_WAIT_MS) }).catch(ignore)
  if (db.status.connection === 'closed') return
  for (const { id } of entries) if (tab.local.outbox.entryOf(id)) db.outbox.utils.discard(id)
}
