import { history } from '../workload.mjs'

export const WINDOW = { status: 'todo', size: 50 }
const FIELDS = ['id', 'title', 'status', 'priority', 'assignee', 'labels', 'modified']

export function fold(events) {
  const rows = new Map()
  for (const { key, value } of events) rows.set(key, value)
  return [...rows.values()]
}

export const workloadRows = (workload) => fold(history(workload))

export async function fetchEvents(url) {
  const response = await fetch(`${url}?offset=-1`, { cache: 'no-store' })
  return response.json()
}

/** The query of every scenario, with no database: the newest rows of one status. */
export const windowOf = (rows) =>
  rows
    .filter((row) => row.status === WINDOW.status)
    .sort((a, b) => b.modified - a.modified)
    .slice(0, WINDOW.size)

const text = (row) => row && JSON.stringify(FIELDS.map((field) => row[field]))

export function assertSameOrder(actual, expected) {
  if (actual.length !== expected.length) throw new Error(`Got ${actual.length} rows, not ${expected.length}.`)
  expected.forEach((row, index) => {
    if (text(actual[index]) !== text(row)) throw new Error(`Got ${text(actual[index])}, not ${text(row)}.`)
  })
}

export function assertSameRows(actual, expected) {
  if (actual.length !== expected.length) throw new Error(`Got ${actual.length} rows, not ${expected.length}.`)
  const byId = new Map(actual.map((row) => [row.id, row]))
  assertSameOrder(
    expected.map(({ id }) => byId.get(id)),
    expected,
  )
}

let kept

/** Holds the rows as they were when the clock stopped, so that checking them is not timed. */
export function keep(rows) {
  kept = rows
}

export const checkAll = (workload) => assertSameRows(kept, workloadRows(workload))
export const checkWindow = (workload) => assertSameOrder(kept, windowOf(workloadRows(workload)))
