import * as Y from 'yjs'
import { emptyDoc } from './empty-doc'
import { bytesOf, MOST_DOCUMENT_BYTES, MOST_EDIT_BYTES } from './rows'
import type { UpdateRow } from './rows'
import { applyWhole, covers, decodeChecked, fromBase64 } from './updates'

interface ContentOptions {
  /** A handler has checked the rows, which spares reading the large ones twice. */
  isChecked?: boolean
  /** Hears once of each row that is passed over. */
  onBadRow?(key: string, cause: unknown): void
  /** Runs `rebuild`, which empties the document and fills it again. */
  aroundRebuild?(rebuild: () => void): void
}

/** Merged rows first, the largest ahead, and then by key, which is by time. Any order works, and this one is quick. */
const byAge = (a: UpdateRow, b: UpdateRow): number =>
  (b.merged ? b.update.length : 0) - (a.merged ? a.update.length : 0) || (a.key < b.key ? -1 : 1)

const updatesOf = (rows: Iterable<UpdateRow>): Uint8Array[] =>
  [...rows].map(({ update }) => fromBase64(update))

/**
 * A `Y.Doc` that holds exactly what some rows hold. It is the origin of the transactions that bring them in.
 *
 * A row that goes has usually been merged into another, and then the document stays as it is. Otherwise its edit was
 * refused or erased. Yjs cannot take an update back, so the document is built again from the rows that are left.
 */
export class Content {
  readonly doc = new Y.Doc()
  /** Those that are in the document, by key. */
  readonly rows = new Map<string, UpdateRow>()
  /** The updates that were passed over, by key. */
  readonly #bad = new Map<string, string>()
  readonly #options: ContentOptions

  constructor(options: ContentOptions = {}) {
    this.#options = options
  }

  /** Makes these the only rows. */
  replace(rows: readonly UpdateRow[]): void {
    const changes = new Map<string, UpdateRow | undefined>()
    for (const key of this.rows.keys()) changes.set(key, undefined)
    for (const row of rows) changes.set(row.key, row)
    this.change(changes)
  }

  /** Takes the new state of some keys. */
  change(changes: ReadonlyMap<string, UpdateRow | undefined>): void {
    const [added, removed]: [UpdateRow[], UpdateRow[]] = [[], []]
    for (const [key, row] of changes) {
      const old = this.rows.get(key)
      if (old?.update === row?.update) continue
      if (old) removed.push(old)
      this.rows.delete(key)
      if (row && this.#isSound(row)) added.push(row)
    }
    for (const row of added) this.rows.set(row.key, row)
    const isWhole = !removed.length || this.#hold(added, removed) || this.#hold(this.rows.values(), removed)
    if (!isWhole || !this.#apply(added)) this.#rebuild()
  }

  #hold(rows: Iterable<UpdateRow>, removed: UpdateRow[]): boolean {
    try {
      return covers(updatesOf(rows), updatesOf(removed))
    } catch {
      // The rebuild finds the row that cannot be read.
      return false
    }
  }

  #isSound(row: UpdateRow): boolean {
    if (this.#bad.get(row.key) === row.update) return false
    try {
      const most = row.merged ? MOST_DOCUMENT_BYTES : MOST_EDIT_BYTES
      if (bytesOf(row) > most) throw new Error(`It is larger than ${most} bytes.`)
      if (!(row.merged && this.#options.isChecked)) decodeChecked(fromBase64(row.update))
      return true
    } catch (thrown) {
      this.#passOver(row, thrown)
      return false
    }
  }

  /** One transaction, so that editors draw once. It is `false` if a row failed, which may have left a part of itself. */
  #apply(rows: UpdateRow[]): boolean {
    let isClean = true
    const applyAll = (): void => {
      for (const row of rows.sort(byAge)) {
        try {
          applyWhole(this.doc, fromBase64(row.update), this)
        } catch (thrown) {
          this.#passOver(row, thrown)
          isClean = false
          return
        }
      }
    }
    if (rows.length) Y.transact(this.doc, applyAll, this, false)
    return isClean
  }

  #rebuild(): void {
    const { aroundRebuild = (rebuild) => rebuild() } = this.#options
    aroundRebuild(() => {
      do emptyDoc(this.doc, this)
      while (!this.#apply([...this.rows.values()]))
    })
  }

  #passOver({ key, update }: UpdateRow, cause: unknown): void {
    this.rows.delete(key)
    this.#bad.set(key, update)
    this.#options.onBadRow?.(key, cause)
  }
}
