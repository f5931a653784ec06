import { atMost } from '../harness/table.mjs'
import { liveEvents } from './live.mjs'
import { coldStart, count, heapAfterLoading, onRelease, warmStart } from './measurements.mjs'
import { store } from './store.mjs'
import { drain, write } from './writes.mjs'

/** Each line is a label, a measurement of StreamDB, one of its figures, and that figure's unit. */
function compare(lines) {
  const pairs = lines.flatMap(([, measurement], at) => [
    [`now${at}`, { ...measurement, runs: 3 }],
    [`then${at}`, onRelease({ ...measurement, runs: 3 })],
  ])
  return {
    measurements: Object.fromEntries(pairs),
    rows: (figures) =>
      lines.map(([work, , field, unit], at) => ({
        work,
        unit,
        ours: figures[`now${at}`](field),
        against: 'StreamDB 0.1',
        theirs: figures[`then${at}`](field),
        goal: atMost(1.1),
      })),
  }
}

/** StreamDB 0.1 ignores `edits`, and gets the same rows from each event's whole value. */
export function release(rows) {
  const fewer = Math.round(rows / 5)
  const cold = coldStart('streamdb', { rows })
  const updated = `${count(fewer)} rows with 10 updates each`
  return compare([
    [`Cold start, ${count(rows)} rows`, cold, 'readyMs'],
    ['… until all is stored', cold, 'storedMs'],
    [`Cold start, ${updated}`, coldStart('streamdb', { rows: fewer, churn: 10 }), 'readyMs'],
    [
      '… whose updates have `edits`',
      coldStart('streamdb', { rows: fewer, churn: 10, edits: true }),
      'readyMs',
    ],
    ['Warm start to all rows', warmStart('streamdb', rows), 'readyMs'],
    ['Warm start to the first 50, on demand', warmStart('streamdb', rows, 'window'), 'readyMs'],
    ['A live event until a live query shows it', liveEvents('streamdb', rows), 'shownMs'],
    ['… with `edits`', liveEvents('streamdb', rows, true), 'shownMs'],
    ['Heap after loading', heapAfterLoading('streamdb', rows), 'megabytes', 'MB'],
  ])
}

export function releaseWrites(rows) {
  const [writes, drains] = [write, drain].map((scenario) => scenario(rows).measurements.streamdb)
  return compare([
    ['Storing all rows', store(rows).measurements.streamdb, 'storedMs'],
    ['A local write until a live query shows it', writes, 'nonePendingMs'],
    ['… with 10,000 writes pending', writes, 'manyPendingMs'],
    ['Draining 10,000 queued writes', drains, 'manyMs'],
  ])
}
