// Rows as the app's server code is shown them. They are copies, so it cannot change the handler's own.
import type { Model } from '../protocol/definition'
import type { RowEdit } from '../protocol/draft'
import { copyJson } from '../protocol/json'
import type { Fields } from '../protocol/json'
import { upgrade } from '../protocol/migration'
import { outputRow } from '../protocol/rows'
import type { RowChange } from './types'

/** A row that fails the schema is still there to be protected, so it is shown as `migrate` leaves it. */
export const shown = (model: Model, key: string, value: Fields | undefined): Fields | undefined =>
  value && (outputRow(model, key, copyJson(value)) ?? copyJson(upgrade(model, value)))

export function toRowChange({ model, key, before, after }: RowEdit): RowChange {
  const operation = !before ? 'insert' : after ? 'update' : 'delete'
  const rows = { before: shown(model, key, before), after: shown(model, key, after) }
  return { collection: model.name, operation, key, ...rows } as RowChange
}
