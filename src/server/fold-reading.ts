import { emptyDelta, ORIGIN } from '../protocol/delta'
import { isChangeEvent } from '../protocol/events'
import type { ChangeEvent } from '../protocol/events'
import { Fold } from '../protocol/fold'
import type { Fields } from '../protocol/json'
import { fingerprint } from '../support/fingerprint'
import { pacer } from '../support/waits'
import { COMMIT_TYPE } from '../transport/push-format'
import { probedCount, readCommit } from './commit-events'
import type { Origin } from './commit-events'
import type { Reading } from './reading'
import type { Setup } from './setup'

/** What some messages held besides rows. */
export interface Folded {
  txids: string[]
  /** Two commits have one count. */
  isOutOfOrder: boolean
}

const isDerived = (message: unknown): message is ChangeEvent & { headers: Origin } =>
  isChangeEvent(message) && (message.headers as Partial<Origin>).derived === true

/** Adds the stream's next messages to a reading. The caller moves its offset. */
export async function foldReading(reading: Reading, messages: unknown[], setup: Setup): Promise<Folded> {
  const { host, models, report } = setup
  const delta = { ...emptyDelta(ORIGIN, true), tables: reading.tables }
  const fold = new Fold(delta, {
    base: () => undefined,
    merges: (type) => !!models.get(type)?.merge,
    knows: (type) => models.has(type),
    onChange: ({ type, key }) => reading.indexes.changed(type, key),
    report,
  })
  const rowOf = ({ type, key }: ChangeEvent): Fields | undefined => reading.tables.get(type)?.get(key)?.value
  const pace = pacer(host)
  let isOutOfOrder = false
  if (!reading.position && messages.length) reading.first = fingerprint(messages[0])
  for (const message of messages) {
    const commit = readCommit(message)
    if (commit) {
      isOutOfOrder ||= commit.count <= reading.count
      reading.count = Math.max(reading.count, commit.count)
      reading.since ??= commit.since
      for (const push of commit.pushes) reading.ledger.add(push)
    } else if (isDerived(message)) {
      const { type, key, headers } = message
      const before = rowOf(message)
      fold.add(message, reading.position)
      reading.effects.add(
        headers,
        type === COMMIT_TYPE ? undefined : { type, key, before, after: rowOf(message) },
      )
    } else {
      reading.count = Math.max(reading.count, probedCount(message))
      fold.add(message, reading.position)
    }
    if (++reading.position % 512 === 0) await pace()
  }
  return { txids: delta.txids, isOutOfOrder }
}
