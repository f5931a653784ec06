// All that `syncMode: 'lazy'` adds to an app, so that one import brings it.
export { LazyGate } from '../collections/lazy-gate'
export { QueryPlanner } from '../collections/planner'
export { LazyRows } from '../lazy/lazy-rows'
