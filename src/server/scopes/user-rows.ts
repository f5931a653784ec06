import type { Model } from '../../protocol/definition'
import type { RowEdit, RowSource } from '../../protocol/draft'
import type { Fields } from '../../protocol/json'
import { WriteRefusedError } from '../../support/errors'
import { rowId } from '../changes'
import type { Models } from '../stream-log'
import { holdsAny } from './rules'
import type { Holding, Reader } from './rules'
import type { ScopeIndex } from './scope-index'

/** The rows of a commit that is being put together. */
interface StagedRows extends RowSource {
  candidates(model: Model, where: Fields): Iterable<string>
  /** The rows that its writes have changed so far. */
  written(): Iterable<[model: Model, key: string]>
}

/** It is the same whether a row is hidden or could not be seen afterwards, and says nothing of any row. */
const noAccess = ({ name }: Model): WriteRefusedError =>
  new WriteRefusedError(`You have no access to this row of ${name}.`)

/**
 * The rows that one user's writes are made on: a hidden row reads as missing. A write is refused if it writes over a
 * hidden row, or leaves one that its user cannot see.
 *
 * It is also refused if it would show its user a row that was hidden. Otherwise a guest could insert their own membership
 * of any project, since they would see that row afterwards. To found a project is allowed, because its scope is empty.
 */
export class UserRows implements RowSource {
  readonly #rows: StagedRows
  readonly #index: ScopeIndex
  readonly #models: Models
  readonly #reader: Reader
  #holding: Holding | undefined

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
    for (const { model, key } of rows) if (this.#isHidden(model, key)) throw noAccess(model)
  }

  /** Call before the edits are added to the commit. */
  check(edits: readonly RowEdit[]): void {
    this.requireNoneHidden(edits)
    const after = laidOver(this.#rows, edits)
    const held = this.#isAffectedBy(edits) ? this.#index.rules.holdingOf(this.#reader, after) : this.#held
    for (const { model, key, before, after: value } of edits) {
      if (value && !this.#sees(held, after, model, key)) throw noAccess(model)
      if (value && !before) this.#requireOwnChildren(model, key)
    }
    const gained =
      held === this.#held ? [] : [...held.scopes].filter((scope) => !this.#held.scopes.has(scope))
    if (gained.length && this.#reveals(gained, held, after)) {
      throw new WriteRefusedError(
        'This write would give you access to other rows. Only a privileged mutator may.',
      )
    }
  }

  /** Call with the edits of each write that is added to the commit. */
  notice(edits: readonly RowEdit[]): void {
    if (this.#holding && this.#isAffectedBy(edits)) this.#holding = undefined
  }

  get #held(): Holding {
    return (this.#holding ??= this.#index.rules.holdingOf(this.#reader, this.#rows))
  }

  #isHidden(model: Model, key: string): boolean {
    return !!this.#rows.value(model, key) && !this.value(model, key)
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
    const value = rows.value(model, key)
    if (!value) return false
    const { type } = model
    const known = this.#index.get({ type, key })
    const placement =
      known?.row.value === value ? known.placement : this.#index.rules.placementOf(type, key, value)
    if ('scopes' in placement) return holdsAny(held.scopes, placement.scopes)
    return this.#sees(held, rows, this.#models.get(placement.parent.type) as Model, placement.parent.key)
  }

  /** The children of a deleted row come back with its key. That is for an undo, not for whoever guesses the key. */
  #requireOwnChildren(model: Model, key: string): void {
    for (const { row, scopes, formerScopes = [] } of this.#index.childrenOf({ type: model.type, key })) {
      const isThere = this.#rows.value(this.#models.get(row.type) as Model, row.key)
      if (isThere && !holdsAny(this.#held.scopes, scopes.length ? scopes : formerScopes))
        throw noAccess(model)
    }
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
