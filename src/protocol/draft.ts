import { ignore } from '../support/async'
import { StreamDBError } from '../support/errors'
import { getOrAdd } from '../support/maps'
import type { Model } from './definition'
import type { Draws } from './draws'
import { itemsNotIn } from './edits'
import type { Operation } from './events'
import { copyRowsOnRead } from './found-rows'
import type { FoundRow } from './found-rows'
import { canonicalJson, copyJson, jsonEqual, valueAt } from './json'
import type { Fields } from './json'
import { migrated, upgrade, upgradesFor, withOldNames } from './migration'
import { applyPatches, diffFields, fieldByField, itemByItem, withHolders } from './patches'
import type { Patch } from './patches'
import { runRecipe } from './recipes'
import type { Recipe } from './recipes'
import { bareRow, isReadable, outputRow } from './rows'
import { searchId, SearchResult, sift } from './search-result'
import { prepareEdit, prepareInsert, requireValid, toWire, withKnownDefaults } from './written-rows'

/** The result of a search, from a source that keeps those. */
export interface Matches {
  /** In the order of their keys. */
  rows: readonly FoundRow[]
  /** Hears that the write has used more of them than their number. */
  onRead?: () => void
}

/** The rows that a write is made on. A draft changes none of them, and gives the app only copies. */
export interface RowSource {
  /** A row in its wire form. `isUnlikely`: until it has loaded, the write shows as if there were none, but is not sent. */
  value(model: Model, key: string, isUnlikely?: boolean): Fields | undefined
  /** The rows whose shown fields equal `where`, or a collection of distinct keys among which they all are. */
  candidates(model: Model, where: Fields): Matches | Iterable<string>
  /** Omitted: every row is. A row that is not can only be written whole. */
  isLoaded?(model: Model, key: string): boolean
  /** `false` before the first load, when a missing row may yet turn out to exist. */
  ready?: boolean
}

/** One row before and after a write, in its wire form. */
export interface RowEdit {
  model: Model
  key: string
  before: Fields | undefined
  after: Fields | undefined
  /** Set where the row was written whole. */
  whole?: Operation
  /** For an update: the user's own changes. */
  patches?: Patch[]
  /** What goes ahead of them, where `before` is in an older form. Together they turn it into `after`. */
  upgrades?: Patch[]
  /** It is part of an undo or a redo, so it must not take a change with it that has come since `before`. */
  isReversal?: boolean
}

/** A wire row as a recipe is given it: migrated, with its key and the schema's defaults. */
export const draftOf = (model: Model, key: string, row: Fields): Fields =>
  withKnownDefaults(model, key, bareRow(model, key, upgrade(model, row)))

export const notFound = ({ name, type }: Model, key: string): StreamDBError =>
  new StreamDBError('row-not-found', `${name} has no row with the key ${key}.`, { type, key })

export function requireSynchronous(result: unknown): void {
  if (result instanceof Promise) {
    result.catch(ignore)
    throw new StreamDBError('invalid-write', 'A recipe must be synchronous. Await what it needs before it.')
  }
}

/** Returns `base` with the changes that a recipe made to its draft, once they have passed every check. */
function checkDraft(model: Model, key: string, base: Fields, draft: Fields, draws?: Draws): Fields {
  const refuse = (message: string): never => {
    throw new StreamDBError('invalid-write', message, { type: model.type, key })
  }
  const patches = diffFields(model, base, toWire(model, draft, base))
  for (const { path, add } of patches) {
    const name = path[0] as string
    if (name === model.primaryKey) refuse(`An update cannot change ${model.name}.${name}.`)
    if (model.fields.get(name) !== 'counter') continue
    if (add === undefined) refuse(`${model.name}.${name} is a counter, so it must be a number.`)
    if (!Number.isFinite(add)) refuse(`The change to the counter ${model.name}.${name} is not finite.`)
  }
  if (!patches.length) return base
  return prepareEdit(model, key, { base, edited: applyPatches(base, patches), input: draft }, draws)
}

/** Runs a recipe on wire rows that no write holds, and returns them as it left them. */
export function editRows(model: Model, rows: [key: string, value: Fields][], recipe: Recipe): Fields[] {
  const values = new Map(rows)
  const source: RowSource = { value: (_, key) => values.get(key), candidates: () => [] }
  const keys = rows.map(([key]) => key)
  const edits = Draft.run(source, (draft) => draft.update(model, keys, recipe))
  for (const { key, after } of edits) values.set(key, after as Fields)
  return keys.map((key) => values.get(key) as Fields)
}

interface DraftRow extends RowEdit {
  /** While the row is only updated: `before` as the first recipe was given it. `after` is then in that form too. */
  base?: Fields
}

/** A search that a write has made, with the first `seen` of the write's own changes laid over its result. */
interface DraftSearch {
  result: SearchResult
  seen: number
  onRead: Matches['onRead']
}

const isChanged = ({ before, after, whole }: RowEdit): boolean =>
  (!!whole && !!after) || !jsonEqual(before, after)

/** A recipe is shown a set's items with their defaults, and must remove them as the row holds them. */
function excludeAsHeld(patch: Patch, base: Fields, row: Fields): Patch {
  const [shown, held] = [valueAt(base, patch.path), valueAt(row, patch.path)]
  if (!patch.exclude || !Array.isArray(shown) || !Array.isArray(held) || jsonEqual(shown, held)) return patch
  const excluded = new Set(patch.exclude.map(canonicalJson))
  const asHeld = held.filter((_, at) => excluded.has(canonicalJson(shown[at])))
  return { ...patch, exclude: itemsNotIn([...patch.exclude, ...asHeld], []) }
}

/** An update keeps only what its recipes changed: not the key, the defaults or the upgrade that they were shown. */
function toRowEdit({ base, ...edit }: DraftRow): RowEdit {
  const { model, before, after, whole } = edit
  if (whole && after) return { ...edit, after: withOldNames(model, after) }
  if (!base || !before || !after) return edit
  const current = upgrade(model, before)
  const changed = diffFields(model, base, after)
    .flatMap((patch) => itemByItem(model, base, patch))
    .map((patch) => excludeAsHeld(patch, base, current))
  const patches = withHolders(current, changed, after).flatMap((patch) =>
    patch.ifMissing ? patch : fieldByField(patch),
  )
  const upgrades = upgradesFor(model, before, patches)
  return { ...edit, after: applyPatches(before, [...upgrades, ...patches]), patches, upgrades }
}

/** Collects the changes of one write. Nothing shows until all of them have passed their checks. */
export class Draft {
  readonly #rows = new Map<string, DraftRow>()
  /** A row is added each time that it is set. */
  readonly #changes: DraftRow[] = []
  readonly #searches = new Map<string, DraftSearch>()
  readonly #source: RowSource
  readonly #draws: Draws | undefined
  #open = true

  private constructor(source: RowSource, draws: Draws | undefined) {
    this.#source = source
    this.#draws = draws
  }

  /** Lets `fill` make its changes, and returns the rows that it changed. `draws` is for a write that runs again. */
  static run(source: RowSource, fill: (draft: Draft) => void, draws?: Draws): RowEdit[] {
    const draft = new Draft(source, draws)
    try {
      fill(draft)
    } finally {
      draft.#open = false
    }
    return [...draft.#rows.values()].filter(isChanged).map(toRowEdit).filter(isChanged)
  }

  /** The row in its wire form, with this write's changes. */
  value(model: Model, key: string): Fields | undefined {
    const row = this.#row(model, key)
    if (!row.whole && this.#source.isLoaded?.(model, key) === false) {
      const message = `Row ${key} of ${model.name} is not loaded. Await db.collections.${model.name}.utils.load(key) first.`
      throw new StreamDBError('not-loaded', message, { type: model.type, key })
    }
    return row.after
  }

  get(model: Model, key: string): Fields | undefined {
    const value = this.value(model, key)
    return value && outputRow(model, key, value)
  }

  /** In the order of their keys. */
  find(model: Model, where: Fields): Fields[] {
    this.#requireOpen()
    const search = getOrAdd(this.#searches, searchId(model, where), () => this.#search(model, where))
    for (const row of this.#changes.slice(search.seen))
      if (row.model === model) search.result.update(row.key, row.after)
    search.seen = this.#changes.length
    return copyRowsOnRead(search.result.rows, search.onRead)
  }

  put(model: Model, input: unknown, operation: 'insert' | 'upsert'): void {
    const { key, value } = prepareInsert(model, input, {
      draws: this.#draws,
      replaced: (key) => this.#row(model, key).after,
    })
    const { after } = this.#row(model, key)
    if (operation === 'insert' && after) {
      const remedy = isReadable(model, key, after)
        ? 'Update or upsert it.'
        : 'It fails the schema, so a newer release may have written it. An upsert would replace it.'
      const message = `${model.name} already has a row with the key ${key}. ${remedy}`
      throw new StreamDBError('duplicate-key', message, { type: model.type, key })
    }
    this.set(model, key, value, operation)
  }

  update(model: Model, keys: string[], recipe: Recipe): void {
    const bases = keys.map((key) => this.#editable(model, key))
    // What `migrate` returns may hold a `Date`, which a draft neither watches nor converts unless the row is a copy.
    const given = bases.map((base, at) =>
      this.#isOutdated(model, keys[at] as string) ? copyJson(base) : base,
    )
    const results = runRecipe(
      given,
      (drafts) => requireSynchronous(recipe(drafts)),
      (edited) =>
        keys.map((key, at) => checkDraft(model, key, bases[at] as Fields, edited[at] as Fields, this.#draws)),
    )
    keys.forEach((key, at) => results[at] === bases[at] || this.set(model, key, results[at]))
  }

  delete(model: Model, key: string): void {
    this.#existing(model, key)
    this.set(model, key, undefined)
  }

  /** Sets a row that needs no more checking. */
  set(model: Model, key: string, value: Fields | undefined, whole?: Operation): void {
    const row = this.#row(model, key)
    row.after = value
    this.#changes.push(row)
    // A row that this write has inserted must not replace a peer's, whatever it does to that row afterwards.
    if (whole && row.whole !== 'insert') row.whole = row.before && whole === 'insert' ? 'upsert' : whole
  }

  #search(model: Model, given: Fields): DraftSearch {
    const source = this.#source
    // The conditions outlive the call, so they must not hold the app's objects, or drafts.
    const where = Object.fromEntries(Object.entries(given).map(([name, value]) => [name, copyJson(value)]))
    const found = source.candidates(model, where)
    const { rows, onRead }: Matches =
      'rows' in found ? found : { rows: sift(source, model, where, found, (key) => source.value(model, key)) }
    return { result: new SearchResult(model, where, rows), seen: 0, onRead }
  }

  #editable(model: Model, key: string): Fields {
    const value = this.#existing(model, key)
    const row = this.#row(model, key)
    if (row.whole) return bareRow(model, key, value)
    if (value !== row.before) return value
    // Changes to a row that `migrate` cannot read would be made to the wrong fields.
    requireValid(model, migrated(model, value), undefined)
    return (row.base ??= draftOf(model, key, value))
  }

  #isOutdated(model: Model, key: string): boolean {
    const { before } = this.#row(model, key)
    return !!before && upgrade(model, before) !== before
  }

  #existing(model: Model, key: string): Fields {
    // A row that a pending write has made shows before the first load, so the user can change it.
    if (this.#source.ready === false && !this.#row(model, key).after) {
      throw new StreamDBError(
        'not-ready',
        'The rows have not loaded yet. Await db.preload() before this write.',
      )
    }
    const value = this.value(model, key)
    if (!value) throw notFound(model, key)
    return value
  }

  #row(model: Model, key: string): DraftRow {
    this.#requireOpen()
    return getOrAdd(this.#rows, JSON.stringify([model.type, key]), () => {
      const before = this.#source.value(model, key)
      return { model, key, before, after: before }
    })
  }

  #requireOpen(): void {
    if (!this.#open)
      throw new StreamDBError('invalid-write', 'A transaction was used after its recipe ended.')
  }
}
