// Names the stored rows that a delta lies over. src/storage/runs.ts has their keys, and src/lazy writes and searches them.

/** The rows of one event type in a run. */
export interface RunTable {
  type: string
  rows: number
  pages: number
  /** The signature of each index that it has. */
  indexes: string[]
}

/** Rows in key order, which never change once written. Where two runs hold a key, the later run counts. */
export interface Run {
  id: string
  bytes: number
  tables: RunTable[]
}

/** Runs, oldest first, that together hold the state at `position`. */
export interface RunSet {
  position: number
  runs: Run[]
}
