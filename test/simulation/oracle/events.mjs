// What a write's events must say as they leave a tab.
import { land } from './intent.mjs'
import { fold, isRestatement, plainFold, rowId, same, show } from './truth.mjs'

/** A row in which a peer has just changed every field. */
const RACED_ROW = {
  a: 'peer',
  b: 'peer',
  deep: { x: 'peer', y: 'peer' },
  likes: 1000,
  labels: ['peer', 'red'],
}

function rowAfter(value, { type, key }, apply) {
  const rows = new Map(value ? [[rowId({ type, key }), { type, key, value }]] : [])
  apply(rows)
  return rows.get(rowId({ type, key }))?.value
}

/** An undo must not insert or delete a row over what a peer has written there. A handler holds any insert to that. */
function faultOfRequirements({ config }, id, changes, events, isCancelled) {
  const stating = config.server ? events : events.slice(0, 1)
  const required = stating.flatMap(({ headers }) => headers.requires?.rows ?? [])
  const isStated = (change) =>
    required.some(
      ([type, key, row]) => rowId({ type, key }) === rowId(change) && same(row ?? undefined, change.before),
    )
  const needing = changes.filter(
    (change) =>
      change.madeOn !== undefined && !change.edits && !isCancelled(change) && !(config.server && change.put),
  )
  if (needing.every(isStated) && required.length === needing.length) return undefined
  return ['content', `${id} requires ${show(required)}, and not the rows ${needing.map(rowId)} as they are`]
}

/**
 * `changes` are the write as it applies to the sender's newest rows. A plain reader of those rows must come to the
 * same result. And events with `edits` must do what the app meant, and no more, to whatever row they meet. Tabs are
 * held to the fold of these events, so no confirmed edit is lost, and counters add up. Returns the check that they
 * fail, with a message, if there is any.
 */
export function faultOfEvents(world, id, changes, given, isCancelled) {
  const fault = world.config.confirmBy
    ? undefined
    : faultOfRequirements(world, id, changes, given, isCancelled)
  if (fault) return fault
  const events = given.map((event) => ({ ...event, headers: { ...event.headers, requires: undefined } }))
  const rowIds = new Set(events.map(rowId))
  if (rowIds.size !== changes.length || !changes.every((change) => rowIds.has(rowId(change))))
    return ['content', `${id} is sent for the rows ${[...rowIds]}, not ${changes.map(rowId)}`]
  for (const change of changes) {
    const own = events.filter((event) => rowId(event) === rowId(change))
    // A push has only what changed, and no reader but the handler.
    const read = world.config.server ? fold : plainFold
    const plain = rowAfter(change.before, change, (rows) => own.forEach((event) => read(rows, event)))
    if (!same(plain, change.after))
      return ['content', `${id} is sent with ${rowId(change)} as ${show(plain)}, not ${show(change.after)}`]
    if (isCancelled(change)) continue
    if (own.every(isRestatement) && change.edits?.length !== 0)
      return ['content', `${id} is cancelled by nothing`]
    for (const met of [RACED_ROW, undefined]) {
      const meant = rowAfter(met, change, (rows) => land(rows, [change]))
      const done = rowAfter(met, change, (rows) => own.forEach((event) => fold(rows, event)))
      if (!same(meant, done))
        return ['merge', `${id} turns ${show(met)} into ${show(done)}, not ${show(meant)}`]
    }
  }
  return undefined
}
