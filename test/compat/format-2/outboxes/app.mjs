// The app that left the stores in test/fixtures/outboxes-v2.json. It must go on reading them, so it does not change.
import { released } from '../../../../scripts/released.mjs'

/** The last commit that stored writes in format 2. */
const FORMAT_2_COMMIT = 'ce91964'

/** The app on one release of the library, which is given as the exports of `streamdb` and `streamdb/server`. */
export function appOn(library) {
  const state = library.createStateSchema({
    tallies: { type: 'tally', primaryKey: 'id', fields: { count: 'counter' } },
  })
  const mutators = library.defineMutators(state, {
    count: { run: (tx, { id }) => tx.tallies.update(id, (tally) => void tally.count++) },
  })
  return { ...library, state, mutators }
}

export async function format2App() {
  const load = (path) => import(released(path, FORMAT_2_COMMIT))
  return appOn({ ...(await load('src/index.ts')), ...(await load('src/server/index.ts')) })
}

/** Every stream starts with these. A write adds 1 to a tally, so one that lands twice shows. */
export const SEED = ['a', 'b', 'c'].map((id) => ({
  type: 'tally',
  key: id,
  value: { id, count: 0 },
  headers: { operation: 'insert' },
}))

export const countsIn = (tallies) =>
  Object.fromEntries([...tallies.values()].map(({ id, count }) => [id, count]))
