import type { Head } from '../../log/types'
import type { ChangeEvent } from '../../protocol/events'
import type { Fields } from '../../protocol/json'
import { insertsOf } from '../news'
import type { Form, News } from '../news'
import { rowsOf } from '../read-rows'
import type { Rows } from '../rows'
import type { StreamState } from '../state'
import type { Member } from './audience'
import { digestIn, mixOffset, scopesWith } from './digest'
import { rowsAt } from './rows-at'
import { holdsAny } from './rules'
import type { Holding, Reader, Rules } from './rules'
import { ScopeIndex } from './scope-index'
import { ScopeChange } from './scope-change'

/** What a live reader has been marked for since position `from`. */
interface Marks {
  from: number
  /** The position of the first change that concerned it. */
  first?: number
  scopes: Set<string>
  /** A row that its rule read has changed. */
  hasLookup?: boolean
}

/** One reader's part of a stream: the scopes that it holds, and those that its device had at its last batch. */
export class Viewer implements Member {
  readonly #reader: Reader
  readonly #state: StreamState
  readonly #rows: Rows
  readonly #index: ScopeIndex
  #holding: (Holding & { position: number }) | undefined
  #sent: { scopes: ReadonlySet<string>; digest: number } | undefined
  /** While it is live. */
  #live: { wake(): void; leave(): void; marks: Marks } | undefined

  constructor(reader: Reader, state: StreamState, rules: Rules) {
    this.#reader = reader
    this.#state = state
    this.#rows = state.rows
    this.#index = ScopeIndex.of(state, rules)
  }

  /** A back end has reset the stream. */
  get isOutdated(): boolean {
    return this.#rows !== this.#state.rows
  }

  /** The head, as this reader is told it. */
  get offset(): string {
    return mixOffset(this.#state.offset, this.#index.digestOf(this.#scopes))
  }

  sees(type: string, key: string): boolean {
    return holdsAny(this.#scopes, this.#index.get({ type, key })?.scopes ?? [])
  }

  /** Whether it would see this version of a row, or else the parent that decides it. */
  sightOf(
    { type, key }: { type: string; key: string },
    value: Fields,
  ): boolean | { type: string; key: string } {
    const placement = this.#index.rules.placementOf(type, key, value)
    return 'scopes' in placement ? holdsAny(this.#scopes, placement.scopes) : placement.parent
  }

  /**
   * A row that comes later may be older than these, and must sort among them. So each says where it was made, counted as
   * a device will: the head is at the snapshot's length, which includes `extra` messages after the rows.
   */
  snapshot(extra: number): Iterable<ChangeEvent> {
    const rows = Array.from(this.#index.rowsIn(this.#scopes), ({ row }) => row)
    const shift = rows.length + extra - this.#state.position
    return insertsOf(
      rows.sort((a, b) => a.firstSeq - b.firstSeq),
      (row) => ({ firstSeq: row.firstSeq + shift }),
    )
  }

  /**
   * Whether the tag of a device's offset shows which scopes it had at this place. It does not if the rules gave it other
   * rows then, or if too little is known of that time.
   */
  resumeAt({ position: from, tag }: Head, mixedTag: string): boolean {
    const [state, index] = [this.#state, this.#index]
    if (from < this.#rows.horizon) return false
    const { scopes: held } = index.rules.holdingOf(this.#reader, rowsAt(state, index, from))
    const digest = digestIn(mixedTag, tag)
    const scopes = scopesWith(digest, index.digestsAt(from, held))
    this.#sent = scopes && { scopes, digest }
    return !!scopes
  }

  /** The same for live readers whose news since `from` is the same. */
  audienceSince(from: number): string | undefined {
    const marks = this.#marksSince(from)
    return marks && !marks.hasLookup ? JSON.stringify([marks.first, ...[...marks.scopes].sort()]) : undefined
  }

  /** Nothing if the reader must start again from a snapshot. */
  newsSince(from: number, form: Form): (News & { events: unknown[] }) | undefined {
    const [sent, marks] = [this.#sent, this.#marksSince(from)]
    // Many commits may have passed a live reader by, and it need not look through those.
    const start = marks ? (marks.first ?? this.#state.position) : from
    if (!sent || start < this.#rows.horizon) return undefined
    const change = new ScopeChange(this.#index, start, sent.scopes, this.#scopes)
    if (change.digestBefore !== sent.digest || !change.isWorthIt) return undefined
    return change.toNews(this.#state, this.#reader.author, form)
  }

  /** The device has been sent all that it sees at the head. */
  reachHead(): void {
    const scopes = this.#scopes
    this.#sent = { scopes, digest: this.#index.digestOf(scopes) }
    if (this.#live) this.#live.marks = this.#noMarks()
  }

  /** Calls `wake` after each commit that concerns this reader, until `unfollow`. */
  follow(wake: () => void): void {
    this.#hold()
    this.#live = { wake, leave: this.#join(), marks: this.#noMarks() }
  }

  unfollow(): void {
    this.#live?.leave()
    this.#live = undefined
  }

  mark(kind: 'scope' | 'lookup', name: string, seq: number): void {
    const marks = this.#live?.marks as Marks
    marks.first ??= seq
    if (kind === 'scope') return void marks.scopes.add(name)
    marks.hasLookup = true
    this.#holding = undefined
  }

  wake(): void {
    this.#live?.wake()
  }

  get #scopes(): ReadonlySet<string> {
    return this.#hold().scopes
  }

  /** A live reader hears when its rule must run again. Any other runs it whenever the stream has moved. */
  #hold(): Holding {
    const { position } = this.#state
    const live = this.#live
    if (this.#holding && (live || this.#holding.position === position)) return this.#holding
    this.#holding = { ...this.#index.rules.holdingOf(this.#reader, rowsOf(this.#rows)), position }
    if (live) {
      live.leave()
      live.leave = this.#join()
    }
    return this.#holding
  }

  #join(): () => void {
    const { scopes: scope, lookups: lookup } = this.#holding as Holding
    return this.#index.audience.add(this, { scope, lookup, author: [this.#reader.author] })
  }

  /** Nothing unless they tell all that concerns this reader. A write of its user's own may have changed no row. */
  #marksSince(from: number): Marks | undefined {
    const marks = this.#live?.marks
    return marks?.from === from && !this.#state.ledger.pushesOf(this.#reader.author, from).length
      ? marks
      : undefined
  }

  #noMarks(): Marks {
    return { from: this.#state.position, scopes: new Set() }
  }
}
