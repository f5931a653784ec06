import type { ChangeEvent } from '../../protocol/events'
import { getOrAdd } from '../../support/maps'
import { rowId } from '../changes'
import type { Origin } from '../changes'
import { insertsOf, patchOver, placesFor, stepsByRow, upsertsOf } from '../news'
import type { Form, News } from '../news'
import { emptyEvent } from '../own-events'
import type { RecentChange } from '../recent'
import type { Row } from '../rows'
import type { StreamState } from '../state'
import { plus, termOf } from './digest'
import type { Difference, ScopeIndex } from './scope-index'

/** How many more rows may leave a device than stay on it, before a snapshot is the shorter way to say so. */
const SPARE_DELETES = 200

const countHeld = (held: ReadonlySet<string>, scopes: readonly string[]): number =>
  scopes.reduce((count, scope) => count + Number(held.has(scope)), 0)

const notIn = (a: ReadonlySet<string>, b: ReadonlySet<string>): string[] =>
  a === b ? [] : [...a].filter((scope) => !b.has(scope))

/**
 * The difference between what a user saw at position `from` and what they see now. It compares the two ends and tells
 * nothing of the time between. So a delete names only a row that the device has, and a row that came and went, or that
 * went before the user was invited, is never named.
 */
export class ScopeChange {
  /** Of the keys that the user saw at `from`. */
  readonly digestBefore: number
  readonly isWorthIt: boolean
  readonly #from: number
  readonly #left: Difference[] = []
  /** Rows that the user saw then too, and that have changed. */
  readonly #changed: Row[] = []
  readonly #entered: Row[] = []
  /** Those of `entered` that were made in the user's scopes, and so arrive at their own position. */
  readonly #made = new Set<Row>()

  constructor(index: ScopeIndex, from: number, before: ReadonlySet<string>, now: ReadonlySet<string>) {
    this.#from = from
    let digest = index.digestOf(before)
    const gainedOrLost = [...notIn(before, now), ...notIn(now, before)]
    const isQuiet = !gainedOrLost.length && index.isQuietSince(from, now)
    for (const difference of isQuiet ? [] : index.differencesSince(from, gainedOrLost)) {
      const { row, was, is, hasMoved } = difference
      const [saw, wouldSee] = [countHeld(before, was), countHeld(before, is)]
      if (saw !== wouldSee) digest = plus(digest, (saw - wouldSee) * termOf(rowId(difference)))
      const sees = row && countHeld(now, is)
      // A row that was deleted and made again leaves and enters, since it has a new place in the order.
      const stays = saw && sees && row.firstSeq < from
      if (saw && !stays) this.#left.push(difference)
      if (sees && !stays) {
        this.#entered.push(row)
        if (wouldSee && !hasMoved) this.#made.add(row)
      } else if (stays && row.seq >= from) this.#changed.push(row)
    }
    this.digestBefore = digest
    this.isWorthIt = this.#left.length <= index.countIn(now) + SPARE_DELETES
  }

  toNews(state: StreamState, author: string, form: Form): News & { events: unknown[] } {
    const from = this.#from
    const hasRows = this.#left.length + this.#changed.length + this.#entered.length > 0
    if (!hasRows && !state.ledger.pushesOf(author, from).length) return { events: [], lacksEchoes: false }
    const recent = state.recent.since(from)
    const steps = stepsByRow(recent ?? [])
    const placed = placesFor(state, from, form)
    const changed = this.#changed.flatMap((row): ChangeEvent[] => {
      const { type, key, value = {} } = row
      const updates = steps.get(rowId(row))
      const canPatch = form === 'patches' && updates?.every(({ operation }) => operation === 'update')
      const patch = canPatch && patchOver(updates ?? [], value)
      if (!patch) return [...upsertsOf([row], form, placed)]
      return [{ type, key, headers: { operation: 'update', patch, ...placed(row) } }]
    })
    const entered = insertsOf(
      this.#entered.sort((a, b) => a.firstSeq - b.firstSeq),
      (row) => {
        if (this.#made.has(row)) return placed(row)
        // With no `seq`, a row is placed at the end of the batch, which is not before it entered.
        return { firstSeq: placed({ ...row, seq: row.firstSeq })?.seq }
      },
    )
    const left = this.#left.map(({ type, key }): ChangeEvent => ({
      type,
      key,
      headers: { operation: 'delete' },
    }))
    return {
      events: withEchoes([...left, ...changed, ...entered], recent ?? [], author),
      lacksEchoes: !recent,
    }
  }
}

/** Adds the txids of the user's own writes, and of the back end's writes to these rows. Other users' stay unknown. */
function withEchoes(events: ChangeEvent[], changes: readonly RecentChange[], author: string): ChangeEvent[] {
  const lastEventOf = new Map(events.map((event) => [rowId(event), event]))
  const origins = new Map<string, Origin>()
  const lastOriginOf = new Map<ChangeEvent, Origin | undefined>()
  for (const { origin, row } of changes) {
    const event = row && lastEventOf.get(rowId(row))
    const isTold = origin && (origin.author ? origin.author === author : event)
    const told =
      isTold && getOrAdd(origins, origin.txid, () => ({ txid: origin.txid, author: origin.author }))
    if (event) lastOriginOf.set(event, told || undefined)
  }
  for (const [event, origin] of lastOriginOf) {
    Object.assign(event.headers, origin)
    if (origin) origins.delete(origin.txid)
  }
  return [...events, ...Array.from(origins.values(), emptyEvent)]
}
