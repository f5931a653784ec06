import type { Model } from '../../protocol/definition'
import type { RowSource } from '../../protocol/draft'
import { isObject, valueAt } from '../../protocol/json'
import type { Fields } from '../../protocol/json'
import { ignore } from '../../support/async'
import { requireOption, wrap } from '../../support/errors'
import type { Report } from '../../support/errors'
import { readRows } from '../read-rows'
import type { Models } from '../stream-log'
import { Lookups } from './lookups'
import { readableRow } from './readable-row'
import type { AccessRules } from './types'

/** Who the rules are asked about. */
export interface Reader {
  user: string
  /** The digest of `user`. */
  author: string
  /** As `authorize` gave it. */
  context: unknown
}

/** What a row's rule says: it is in these scopes, or wherever that row is. */
export type Placement = { scopes: readonly string[] } | { parent: { type: string; key: string } }

/** The scopes that a user holds. They stay the same until a change matches one of the `lookups`. */
export interface Holding {
  scopes: ReadonlySet<string>
  lookups: ReadonlySet<string>
}

type RowRule = ((row: Fields) => unknown) | { parent: Model; field: string }

const NOWHERE: Placement = { scopes: [] }

export const holdsAny = (held: ReadonlySet<string>, scopes: readonly string[]): boolean =>
  scopes.some((scope) => held.has(scope))

function toScopes(result: unknown): string[] {
  if (result instanceof Promise) result.catch(ignore)
  const scopes: unknown[] = Array.isArray(result) ? result : [result]
  requireOption(
    scopes.every((scope) => typeof scope === 'string'),
    'It must be synchronous, and return a scope or a list of them, each a string.',
  )
  return [...new Set(scopes)]
}

/** The app's `access` option, checked. A rule that fails is reported, and grants nothing. */
export class Rules {
  readonly lookups = new Lookups()
  readonly #user: AccessRules['user']
  readonly #models: Models
  /** By event type. */
  readonly #rows = new Map<string, RowRule>()
  readonly #report: Report

  constructor(access: AccessRules, models: Models, report: Report) {
    requireOption(
      typeof access?.user === 'function',
      'access needs user, a function that gives a user’s scopes.',
    )
    requireOption(
      isObject(access.rows),
      'access needs rows, with a rule for each collection that devices get.',
    )
    this.#user = access.user
    this.#models = models
    this.#report = report
    for (const { name, parent } of models.values()) {
      if (parent) this.#add(name, { parent: parent.collection, field: parent.field })
    }
    for (const [name, rule] of Object.entries(access.rows)) if (rule !== undefined) this.#add(name, rule)
    for (const model of models.values()) this.#requireRoot(model)
  }

  placementOf(type: string, key: string, value: Fields): Placement {
    const [rule, model] = [this.#rows.get(type), this.#models.get(type)]
    if (!rule || !model) return NOWHERE
    try {
      const row = readableRow(model, key, value)
      if (typeof rule === 'function') return { scopes: toScopes(rule(row)) }
      const parentKey = valueAt(row, [rule.field])
      const hasParent = typeof parentKey === 'string' || typeof parentKey === 'number'
      return hasParent ? { parent: { type: rule.parent.type, key: String(parentKey) } } : NOWHERE
    } catch (thrown) {
      this.#report(wrap('callback-failed', `access.rows.${model.name} failed, so a row is hidden`, thrown))
      return NOWHERE
    }
  }

  holdingOf({ user, context }: Reader, rows: RowSource): Holding {
    const lookups = new Set<string>()
    let scopes: string[] = []
    try {
      const recorded = this.lookups.recording(rows, lookups)
      scopes = toScopes(readRows(recorded, this.#models, (tx) => this.#user(tx, { user, context })))
    } catch (thrown) {
      this.#report(wrap('callback-failed', 'access.user failed, so a user sees no row', thrown))
    }
    return { scopes: new Set(scopes), lookups }
  }

  #add(name: string, rule: unknown): void {
    const named = (wanted: unknown): Model | undefined =>
      [...this.#models.values()].find((model) => model.name === wanted)
    const model = named(name)
    requireOption(model, `access.rows.${name} names no collection of state.`)
    if (typeof rule === 'function') return void this.#rows.set(model.type, rule as RowRule)
    const { parent: parentName, field } = isObject(rule) ? rule : {}
    const parent = named(parentName)
    requireOption(
      parent && typeof field === 'string',
      `access.rows.${name} must be a function, or { parent, field } with a collection of state and a field.`,
    )
    this.#rows.set(model.type, { parent, field })
  }

  #requireRoot(start: Model): void {
    const passed = new Set<RowRule>()
    for (
      let rule = this.#rows.get(start.type);
      typeof rule === 'object';
      rule = this.#rows.get(rule.parent.type)
    ) {
      requireOption(!passed.has(rule), `The parents of access.rows.${start.name} form a circle.`)
      passed.add(rule)
    }
  }
}
