import type { Model } from '../../protocol/definition'
import type { RowEdit, RowSource } from '../../protocol/draft'
import type { Fields } from '../../protocol/json'
import { WriteRefusedError } from '../../support/errors'
import { rowId } from '../changes'
import type { Models } from '../stream-log'
import { holdsAny } from './rules'
import type { Holding, Placement, Reader } from './rules'
import type { ScopeIndex } from './scope-index'

/** The rows of a commit that is being put together. */
interface StagedRows extends RowSource {
  candidates(model: Model, where: Fields): Iterable<string>
  /** The rows that its writes have changed so far. */
  written(): Iterable<[model: Model, key: string]>
}

/** It is the same whether a row is hidden or could not be seen afterwards, and says nothing of any row. */
export class NoAccess extends WriteRefusedError {
  constructor({ name }: Model) {
    super(`You have no access to this row of ${name}.`)
  }
}

/**
 * The rows that one user's writes are made on: a hidden row reads as missing. A write is refused if it writes over a
 * hidden row, or leaves one that its user cannot see.
 *
 * It is also refused if it would show its user a row that was hidden. Otherwise a guest could insert their own membership
 * of any project, since they would see that row afterwards. To found a project is allowed, because its scope has no rows.
 */
export class UserRows implements RowSource {
  readonly #rows: StagedRows
  readonly #index: ScopeIndex
  readonly #models: Models
  readonly #reader: Reader
  /** The ids of the rows that this user's writes in this commit have deleted. */
  readonly #deleted = new Set<string>()
  #holding: Holding | undefined

  /** For plain writes: a device may delete an issue and then its comments, which no user sees by then. */
  readonly withOrphans: RowSource = {
    value: (model, key) => (this.#isHidden(model, key) ? undefined : this.#rows.value(model, key)),
    candidates: (model, where) => this.candidates(model, where),
  }

  constructor(rows: StagedRows, index: ScopeIndex, models: Models, reader: Reader) {
    this.#rows = rows
    this.#index = index
    this.#models = models
    this.#reader = reader
  }

  value(model: Model, key: string): Fields | undefined {
    return this.#sees(this.#held, this.#rows, model, key) ? this.#rows.value(model, key) : undefined
  }

  candidates(model: Model, where: Fields): Iterable<string> {
    return this.#rows.candidates(model, where)
  }

  requireNoneHidden(rows: readonly Pick<RowEdit, 'model' | 'key'>[]): void {
    for (const { model, key } of rows) if (this.#isHidden(model, key)) throw new NoAccess(model)
  }

  /** Call before the edits are added to the commit. */
  check(edits: readonly RowEdit[]): void {
    this.requireNoneHidden(edits)
    const after = laidOver(this.#rows, edits)
    const held = this.#isAffectedBy(edits) ? this.#index.rules.holdingOf(this.#reader, after) : this.#held
    for (const { model, key, before, after: value } of edits) {
      if (value && !this.#sees(held, after, model, key)) throw new NoAccess(model)
      if (value && !before) this.requireNoneHidden(this.#childrenOf(model, key))
    }
    const gained =
      held === this.#held ? [] : [...held.scopes].filter((scope) => !this.#held.scopes.has(scope))
    if (gained.length && this.#reveals(gained, held, after)) {
      throw new WriteRefusedError(
        'This write would give you access to other rows. Only a privileged mutator may.',
      )
    }
    for (const { model, key, after } of edits) if (!after) this.#deleted.add(rowId({ type: model.type, key }))
  }

  /** Call with the edits of each write that is added to the commit. */
  notice(edits: readonly RowEdit[]): void {
    if (this.#holding && this.#isAffectedBy(edits)) this.#holding = undefined
  }

  get #held(): Holding {
    return (this.#holding ??= this.#index.rules.holdingOf(this.#reader, this.#rows))
  }

  #isHidden(model: Model, key: string): boolean {
    return !!this.#rows.value(model, key) && !this.value(model, key) && !this.#isOwnOrphan(model, key)
  }

  #isAffectedBy(edits: readonly RowEdit[]): boolean {
    const { lookups } = this.#held
    return edits.some((edit) =>
      this.#index.rules.lookups
        .matching({ ...edit, type: edit.model.type })
        .some((name) => lookups.has(name)),
    )
  }

  #sees(held: Holding, rows: RowSource, model: Model, key: string): boolean {
    const root = this.#rootOf(rows, model, key)
    return 'scopes' in root && holdsAny(held.scopes, root.scopes)
  }

  /** Whether the user saw this row until its parent was deleted. */
  #isOwnOrphan(model: Model, key: string): boolean {
    const root = this.#rootOf(this.#rows, model, key)
    if ('scopes' in root) return false
    const { scopes = [], formerScopes = [] } = this.#index.get({ type: model.type, key }) ?? {}
    return (
      this.#deleted.has(rowId(root.parent)) ||
      holdsAny(this.#held.scopes, scopes.length ? scopes : formerScopes)
    )
  }

  /** Follows a row's parents to their scopes, or to the first that is missing. */
  #rootOf(rows: RowSource, model: Model, key: string): Placement {
    const { type } = model
    const value = rows.value(model, key)
    if (!value) return { parent: { type, key } }
    const known = this.#index.get({ type, key })
    const placement =
      known?.row.value === value ? known.placement : this.#index.rules.placementOf(type, key, value)
    if ('scopes' in placement) return placement
    return this.#rootOf(rows, this.#models.get(placement.parent.type) as Model, placement.parent.key)
  }

  /** The children of a deleted row come back with its key. That is for an undo, not for whoever guesses the key. */
  #childrenOf({ type }: Model, key: string): Pick<RowEdit, 'model' | 'key'>[] {
    return Array.from(this.#index.childrenOf({ type, key }), ({ row }) => ({
      model: this.#models.get(row.type) as Model,
      key: row.key,
    }))
  }

  #reveals(gained: readonly string[], held: Holding, after: RowSource): boolean {
    const committed = Array.from(this.#index.rowsIn(gained), ({ row }): [Model, string] => [
      this.#models.get(row.type) as Model,
      row.key,
    ])
    return [...committed, ...this.#rows.written()].some(
      ([model, key]) => this.#isHidden(model, key) && this.#sees(held, after, model, key),
    )
  }
}

function laidOver(rows: StagedRows, edits: readonly RowEdit[]): RowSource {
  const edited = new Map(edits.map((edit) => [rowId({ type: edit.model.type, key: edit.key }), edit]))
  return {
    value(model, key) {
      const edit = edited.get(rowId({ type: model.type, key }))
      return edit ? edit.after : rows.value(model, key)
    },
    candidates: (model, where) =>
      new Set([
        ...rows.candidates(model, where),
        ...edits.flatMap((edit) => (edit.model === model ? edit.key : [])),
      ]),
  }
}
