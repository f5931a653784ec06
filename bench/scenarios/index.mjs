import { churn, cold } from './cold.mjs'
import { live } from './live.mjs'
import { flat, million } from './scale.mjs'
import { bytes, heap } from './size.mjs'
import { store } from './store.mjs'
import { tasks } from './tasks.mjs'
import { throughput } from './throughput.mjs'
import { onDemand, warm } from './warm.mjs'
import { drain, write } from './writes.mjs'

/**
 * A scenario takes the row count and gives its `measurements`, and `rows`, which turns their
 * figures into rows of the table.
 */
export const scenarios = {
  cold,
  churn,
  warm,
  'on-demand': onDemand,
  store,
  write,
  drain,
  live,
  throughput,
  tasks,
  heap,
  bytes,
  flat,
  million,
}
