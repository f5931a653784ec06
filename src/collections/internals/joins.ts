// Fault: a join whose two sides change at once gives rows that cancel each other, such as a parent's old row, first
// taken away and then added for having lost its child. A query keeps the last row added under a key, and so shows
// the old one. We take such rows out of what the join gives, which leaves only what really changed.
import { deepEquals } from '@tanstack/db'
import { getOrAdd } from '../../support/maps'

// The parts that we use of `@tanstack/db-ivm`, which `@tanstack/db` does not export.
export interface Graph {
  addOperator(this: Graph, operator: Operator): void
}

export interface Operator {
  inputs: { isEmpty(): boolean }[]
  output: { sendData(changes: { getInner(): Change[] } | Change[]): void }
  hasPendingWork(): boolean
  run(): void
}

/** A row's key comes first. It is `null` on the empty side of an outer join. */
type Side = [key: unknown, ...rest: unknown[]] | null
/** A negative count takes a row away. */
type Change = [joined: [on: unknown, sides: [Side, Side]], count: number]

/** The joins behind a nested query have other sides, and TanStack sums their rows itself. */
const isKeyed = (side: Side): boolean => side === null || (Array.isArray(side) && typeof side[0] !== 'object')

/** Sums the counts of equal rows. TanStack's own `consolidate` goes by identity or by a hash that can collide. */
function net(changes: Change[]): Change[] {
  const byKeys = new Map<string, Change[]>()
  const sums: Change[] = []
  for (const [joined, count] of changes) {
    const sides = joined[1]
    const alike = getOrAdd(byKeys, `${String(sides[0]?.[0])} ${String(sides[1]?.[0])}`, () => [])
    let sum = alike.find(([other]) => deepEquals(other, joined))
    if (!sum) {
      alike.push((sum = [joined, 0]))
      sums.push(sum)
    }
    sum[1] += count
  }
  return sums.filter(([, count]) => count)
}

function giveNetChanges(join: Operator): void {
  const { output } = join
  const run = join.run.bind(join)
  let bothChanged = false
  join.run = () => {
    bothChanged = join.inputs.every((input) => !input.isEmpty())
    run()
  }
  join.output = {
    sendData(given) {
      const changes = Array.isArray(given) ? given : given.getInner()
      const mayCancel =
        bothChanged &&
        changes.some(([, count]) => count < 0) &&
        changes.every(([[, sides]]) => sides.every(isKeyed))
      output.sendData(mayCancel ? net(changes) : given)
    },
  }
}

export function mendIfJoin(operator: Operator): void {
  if ('emitLeftOuterResults' in operator) giveNetChanges(operator)
}
