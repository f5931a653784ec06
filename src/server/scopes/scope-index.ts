import { getOrAdd } from '../../support/maps'
import { rowId } from '../changes'
import type { Change } from '../changes'
import { Rows } from '../rows'
import type { Row } from '../rows'
import type { StreamState } from '../state'
import { Audience } from './audience'
import { EMPTY_DIGEST, plus, termOf } from './digest'
import type { Placement, Rules } from './rules'

/** A row with what the rules make of it. */
export interface PlacedRow {
  row: Row
  placement: Placement
  scopes: readonly string[]
  /** Where it was before its parent was deleted. */
  formerScopes?: readonly string[]
}

/** A row that a user may hold otherwise than it is now. `row` is absent if it has been deleted. */
export interface Difference {
  type: string
  key: string
  row: Row | undefined
  was: readonly string[]
  is: readonly string[]
  hasMoved: boolean
}

/** At position `seq` a row was deleted or changed its scopes, which were these until then. */
interface Move extends Pick<Row, 'type' | 'key' | 'seq' | 'firstSeq'> {
  scopes: readonly string[]
  /** The row that was deleted, if it is of a collection that `access.user` reads. */
  value?: Row['value']
}

interface Scope {
  members: Set<PlacedRow>
  digest: number
  /** The position of the last change to one of its rows. */
  changedAt: number
}

/** A device that has missed more moves than this, and than there are rows, may need a snapshot. */
const FEWEST_MOVES = 1000
const NONE: readonly string[] = []

const isSame = (a: readonly string[], b: readonly string[]): boolean =>
  a.length === b.length && a.every((scope, at) => scope === b[at])

const indexes = new WeakMap<Rows, ScopeIndex>()

/**
 * Which scopes each of a stream's rows is in, and which it has lately left. It is made from the rows when it is first
 * needed, and follows each change, so a rule runs once for each version of a row, however many users there are. None of
 * it is stored: it is always what this release's rules say.
 */
export class ScopeIndex {
  readonly rules: Rules
  readonly audience = new Audience()
  readonly #rows: Rows
  readonly #placed = new Map<string, PlacedRow>()
  readonly #scopes = new Map<string, Scope>()
  /** By the id of the parent, which may not exist. */
  readonly #children = new Map<string, Set<PlacedRow>>()
  #moves: Move[] = []
  /** No scope that is empty has changed at this position or later. */
  #emptiedBefore = 0

  static of({ rows, position }: StreamState, rules: Rules): ScopeIndex {
    return getOrAdd(indexes, rows, () => new ScopeIndex(rows, position, rules))
  }

  /** `known` spares the rules a second run on the rows that it has. */
  private constructor(rows: Rows, position: number, rules: Rules, known?: ScopeIndex) {
    this.rules = rules
    this.#rows = rows
    for (const table of rows.tables.values())
      for (const row of table.values()) this.#put(row, known?.get(row))
    this.#moves = []
    this.#emptiedBefore = position
    for (const scope of this.#scopes.values()) scope.changedAt = position - 1
    rows.onPut = (row, before) => {
      this.#put(row)
      this.audience.mark('lookup', rules.lookups.matching({ ...row, before, after: row.value }), row.seq)
      this.#trim()
    }
  }

  get(row: { type: string; key: string }): PlacedRow | undefined {
    return this.#placed.get(rowId(row))
  }

  childrenOf(row: { type: string; key: string }): Iterable<PlacedRow> {
    return this.#children.get(rowId(row)) ?? []
  }

  rowsIn(scopes: Iterable<string>): Set<PlacedRow> {
    const found = new Set<PlacedRow>()
    for (const scope of scopes) for (const placed of this.#scopes.get(scope)?.members ?? []) found.add(placed)
    return found
  }

  /** A row in two of the scopes counts twice, here and in the digest. */
  countIn(scopes: Iterable<string>): number {
    let count = 0
    for (const scope of scopes) count += this.#scopes.get(scope)?.members.size ?? 0
    return count
  }

  digestOf(scopes: Iterable<string>): number {
    let digest = EMPTY_DIGEST
    for (const scope of scopes) digest = plus(digest, this.#scopes.get(scope)?.digest ?? 0)
    return digest
  }

  /** The digest that each of these scopes had at position `from`. */
  digestsAt(from: number, scopes: ReadonlySet<string>): Map<string, number> {
    const digests = new Map(Array.from(scopes, (name) => [name, this.#scopes.get(name)?.digest ?? 0]))
    const add = (names: readonly string[], sign: number, row: Difference): void => {
      for (const name of names) {
        const digest = digests.get(name)
        if (digest !== undefined) digests.set(name, plus(digest, sign * termOf(rowId(row))))
      }
    }
    for (const row of this.isQuietSince(from, scopes) ? [] : this.differencesSince(from, [])) {
      add(row.was, 1, row)
      add(row.is, -1, row)
    }
    return digests
  }

  /**
   * The rows that have changed or moved since position `from`, and those that are in `scopes`. Where the moves that are
   * kept do not reach back so far, `was` is a guess, which the caller must check against a digest.
   */
  differencesSince(from: number, scopes: Iterable<string>): Difference[] {
    const found = new Map<string, Difference>()
    const add = ({ type, key, firstSeq }: Omit<Move, 'scopes'>, left?: readonly string[]): void => {
      const id = rowId({ type, key })
      const { row, scopes: is = NONE } = this.#placed.get(id) ?? {}
      const was = firstSeq < from ? (left ?? is) : NONE
      if (!found.has(id)) found.set(id, { type, key, row, was, is, hasMoved: !!left })
    }
    for (const move of this.#movesSince(from)) add(move, move.scopes)
    for (const row of this.#rows.changedSince(from)) add(row)
    for (const { row } of this.rowsIn(scopes)) add(row)
    return [...found.values()]
  }

  /** Whether no row of these scopes has changed since `from`. It costs nothing for the changes in others. */
  isQuietSince(from: number, scopes: Iterable<string>): boolean {
    return [...scopes].every((name) => (this.#scopes.get(name)?.changedAt ?? this.#emptiedBefore - 1) < from)
  }

  /** By id: the rows that were there at `from` and have been deleted, of the collections that `access.user` reads. */
  deletedSince(from: number): Map<string, Move> {
    const deleted = this.#movesSince(from).filter(({ value, firstSeq }) => value && firstSeq < from)
    return new Map(deleted.map((move) => [rowId(move), move]))
  }

  /**
   * Learns the moves of the stream's latest changes, some of which may be older than this index. A second index is made of
   * the rows from before them, and follows them up to the present.
   */
  recall(changes: readonly Change[]): void {
    const start = changes[0]?.seq ?? 0
    const past = new Map([...this.#placed].map(([id, { row }]) => [id, { ...row, seq: 0 }]))
    for (const { row } of changes.toReversed()) {
      if (!row) continue
      const { type, key, before: value } = row
      const firstSeq = Math.min(start - 1, this.get(row)?.row.firstSeq ?? start)
      past.set(rowId(row), { type, key, seq: 0, firstSeq, value, row: undefined })
    }
    const rows = new Rows(
      0,
      [...past.values()].filter(({ value }) => value),
    )
    const replay = new ScopeIndex(rows, start, this.rules, this)
    for (const { seq, row } of changes) {
      if (!row) continue
      const { type, key, after: value } = row
      rows.put({ type, key, seq, firstSeq: rows.get(type, key)?.firstSeq ?? seq, value, row: undefined })
    }
    if (changes.length) this.#moves = [...this.#moves.filter(({ seq }) => seq < start), ...replay.#moves]
    for (const [id, placed] of this.#placed) placed.formerScopes ??= replay.#placed.get(id)?.formerScopes
  }

  #movesSince(from: number): Move[] {
    return this.#moves.slice(this.#moves.findLastIndex(({ seq }) => seq < from) + 1)
  }

  #put(row: Row, known?: PlacedRow): void {
    const { type, key, value, seq } = row
    const id = rowId(row)
    const old = this.#placed.get(id)
    if (old) this.#unlink(old)
    if (value) {
      const placement =
        known?.row.value === value ? known.placement : this.rules.placementOf(type, key, value)
      const placed = old ? Object.assign(old, { row, placement }) : { row, placement, scopes: NONE }
      this.#placed.set(id, placed)
      if ('parent' in placement)
        getOrAdd(this.#children, rowId(placement.parent), () => new Set()).add(placed)
      this.#place(placed, 'parent' in placement ? this.get(placement.parent)?.scopes : placement.scopes, seq)
      this.#mark(placed.scopes, seq)
    } else if (old) {
      this.#placed.delete(id)
      const { firstSeq, value: last } = old.row
      if (this.rules.lookups.types.has(type))
        this.#moves.push({ type, key, seq, firstSeq, scopes: old.scopes, value: last })
      this.#place(old, NONE, seq)
    }
  }

  #unlink(placed: PlacedRow): void {
    if (!('parent' in placed.placement)) return
    const id = rowId(placed.placement.parent)
    const siblings = this.#children.get(id)
    if (siblings?.delete(placed) && !siblings.size) this.#children.delete(id)
  }

  /** Moves a row, and its children with it. */
  #place(placed: PlacedRow, scopes: readonly string[] = NONE, seq: number): void {
    const { row, scopes: left } = placed
    if (isSame(left, scopes)) return
    const term = termOf(rowId(row))
    for (const name of left) {
      const scope = this.#scopes.get(name) as Scope
      scope.digest = plus(scope.digest, -term)
      if (scope.members.delete(placed) && !scope.members.size) this.#scopes.delete(name)
    }
    for (const name of scopes) {
      const scope = getOrAdd(this.#scopes, name, (): Scope => ({
        members: new Set(),
        digest: 0,
        changedAt: seq,
      }))
      scope.digest = plus(scope.digest, term)
      scope.members.add(placed)
    }
    placed.scopes = scopes
    if (left.length) placed.formerScopes = left
    const { type, key, firstSeq } = row
    if (firstSeq < seq) this.#moves.push({ type, key, seq, firstSeq, scopes: left })
    this.#mark([...left, ...scopes], seq)
    for (const child of this.childrenOf(row)) this.#place(child, scopes, seq)
  }

  #mark(names: readonly string[], seq: number): void {
    for (const name of names) {
      const scope = this.#scopes.get(name)
      if (scope) scope.changedAt = seq
      else this.#emptiedBefore = seq + 1
    }
    this.audience.mark('scope', names, seq)
  }

  #trim(): void {
    const kept = Math.max(FEWEST_MOVES, this.#rows.count)
    if (this.#moves.length > 2 * kept) this.#moves = this.#moves.slice(-kept)
  }
}
