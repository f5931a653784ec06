import type { Model } from '../protocol/definition'
import { emptyDelta, ORIGIN, SNAPSHOT_LINEAGE } from '../protocol/delta'
import type { Delta } from '../protocol/delta'
import { Fold } from '../protocol/fold'
import { receiptsIn } from '../protocol/receipts'
import type { Report } from '../support/errors'

/** The rows of `initialSnapshot`, as a reading that has caught up and skipped all history before its offset. */
export function snapshotDelta(
  { events, offset }: { events: readonly unknown[]; offset: string },
  models: readonly Model[],
  report: Report,
): Delta {
  const byType = new Map(models.map((model) => [model.type, model]))
  const start = { ...ORIGIN, lineage: SNAPSHOT_LINEAGE, offset, skippedTo: offset, complete: true }
  const fold = new Fold(emptyDelta(start, true), {
    base: () => undefined,
    merges: (type) => !!byType.get(type)?.merge,
    knows: (type) => byType.has(type),
    onChange: undefined,
    report,
  })
  events.forEach((event, position) => fold.add(event, position, true))
  return { ...fold.delta, receipts: receiptsIn(events), mark: { ...start, position: events.length } }
}
