// The app's collections and its mutator.
import { migrated } from '../oracle/releases.mjs'
import { COLLECTIONS, edited, rowId } from '../oracle/truth.mjs'
import { makeChanges, toChange } from './wishes.mjs'

const MERGED_FIELDS = { likes: 'counter', labels: 'set' }

/** What the schema asks. Two edits that each keep to it can break it together. */
export const hasFewLabels = ({ labels }) => labels.length <= 2
/** What the schema makes of a row. */
export const transformed = (row) => ({ ...row, a: row.a.toUpperCase() })

const SCHEMA = {
  '~standard': {
    version: 1,
    vendor: 'simulation',
    validate: (row) =>
      hasFewLabels(row) ? { value: transformed(row) } : { issues: [{ message: 'Too many labels.' }] },
  },
}

export function stateFor({ fields, schema, lazy, deployAt }, release = deployAt && 2) {
  const shared = {
    primaryKey: 'id',
    ...(fields && { fields: MERGED_FIELDS }),
    ...(schema && { schema: SCHEMA }),
  }
  return {
    notes: {
      ...shared,
      type: 'note',
      ...(release === 2 && { migrate: migrated }),
      ...(lazy && { syncMode: 'lazy', indexes: [['likes']] }),
    },
    tags: { ...shared, type: 'tag', updates: 'merge' },
  }
}

/** What the mutator writes depends on the rows that it changes and on a search, so every run may differ. */
function plan({ wishes, to, at, needsRow, merges }, rowAt, unlikedNotes) {
  const changes = wishes.map((wish) => toChange(wish, rowAt, { to: `${to}/${unlikedNotes}`, at, merges }))
  return needsRow && !rowAt(changes[0].type, changes[0].key) ? undefined : changes
}

export const mutatorsFor = ({ WriteRefusedError }) => ({
  grant: {
    run(tx, args, { isServer }) {
      if (args.forbidden && isServer) throw new WriteRefusedError('Not allowed.')
      const changes = plan(
        args,
        (type, key) => tx[COLLECTIONS[type]].get(key),
        tx.notes.find({ likes: 0 }).length,
      )
      if (!changes) throw new WriteRefusedError('The row is gone.')
      makeChanges(tx, changes)
    },
  },
})

/** The same mutator on the oracle's rows. Gives its changes, or nothing where it throws. */
export function runOn({ isValid }, args, rows) {
  const rowAt = (type, key) => {
    const row = rows.get(rowId({ type, key }))?.value
    return row && isValid(row) ? row : undefined
  }
  const isUnliked = ({ type, key }) => type === 'note' && rowAt(type, key)?.likes === 0
  const changes = plan(args, rowAt, [...rows.values()].filter(isUnliked).length)
  const fits = ({ type, key, put, edits }) => put || !edits || isValid(edited(rowAt(type, key), edits[0]))
  const doesSomething = ({ type, key, edits }) =>
    !edits || JSON.stringify(edited(rowAt(type, key), edits[0])) !== JSON.stringify(rowAt(type, key))
  return changes?.every(fits) ? changes.filter(doesSomething) : undefined
}
