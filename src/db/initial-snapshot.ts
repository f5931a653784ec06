import { setInitialRows } from '../collections/initial-rows'
import type { Model } from '../protocol/definition'
import { emptyDelta, ORIGIN, SNAPSHOT_LINEAGE } from '../protocol/delta'
import type { Delta } from '../protocol/delta'
import { Fold } from '../protocol/fold'
import type { Fields } from '../protocol/json'
import { firstSeqOf, upstreamOffset } from '../protocol/offsets'
import { receiptsIn } from '../protocol/receipts'
import { Replica } from '../replica/replica'
import { View } from '../replica/view'
import { storeName } from '../storage/adapter'
import type { Report } from '../support/errors'
import type { Host } from '../support/host'
import { isSignedOut, setSignedOut } from '../tabs/signed-out'
import type { Context, Settings } from './context'

/** The collections whose initial rows are for hydration alone, and must not stand in for the first live result. */
export const withheld = new WeakSet<object>()

/** The `initialSnapshot` option, which a database takes unless it is another user's or may be from before a sign-out. */
export class InitialSnapshot {
  /** Whose it is, if it says so and is taken. */
  readonly user: string | undefined
  readonly #host: Host
  readonly #store: string
  readonly #isTaken: boolean
  /** Other pages of the app may have a snapshot where this one has none, but only a handler makes that likely. */
  readonly #marksSignOuts: boolean
  /** A database says once that its user is signed in, and never after their sign-out. */
  #hasMarked = false

  constructor(host: Host, { initialSnapshot, storage, server, user }: Settings, stream: string) {
    const owner = initialSnapshot?.user ?? user
    this.#host = host
    this.#store = storeName(storage?.name ?? '', stream)
    this.#isTaken = !!initialSnapshot && owner === (user ?? owner) && !isSignedOut(host, this.#store, owner)
    this.#marksSignOuts = !!(initialSnapshot ?? server)
    this.user = this.#isTaken ? owner : undefined
  }

  show({ settings: { initialSnapshot, server, user }, local, models, remote, report }: Context): void {
    if (!initialSnapshot || (user ?? initialSnapshot.user) !== (initialSnapshot.user ?? user)) return
    const { events, offset, stream } = initialSnapshot
    const delta = snapshotDelta({ events, offset: server ? offset : upstreamOffset(offset) }, models, report)
    if (this.#isTaken) {
      local.apply({ ...delta, mark: { ...delta.mark, stream, request: remote.endpoint.requestHash } })
      local.eachFeed((feed) => feed.keepInitialRows())
      return local.publish()
    }
    // The page's HTML has these rows, so it must be hydrated with them. The render after that has none.
    const view = new View(new Replica([]), models, report)
    view.apply(delta)
    for (const model of models) {
      const feed = local.feeds.get(model.type)
      if (!feed) continue
      const rows: Fields[] = []
      view.forEachRow(model, (row) => rows.push(row))
      setInitialRows(feed.collection, rows)
      withheld.add(feed.collection)
    }
  }

  /** The server has given this user their rows. */
  signedIn(user: string | undefined): void {
    if (!this.#hasMarked) setSignedOut(this.#host, this.#store, user, false)
    this.#hasMarked = true
  }

  signedOut(user: string | undefined): void {
    this.#hasMarked = true
    if (this.#marksSignOuts) setSignedOut(this.#host, this.#store, user, true)
  }
}

/** The rows of `initialSnapshot`, as a reading that has caught up and skipped all history before its offset. */
function snapshotDelta(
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
  events.forEach((event, position) => fold.add(event, position, true, firstSeqOf(event)))
  return { ...fold.delta, receipts: receiptsIn(events), mark: { ...start, position: events.length } }
}
