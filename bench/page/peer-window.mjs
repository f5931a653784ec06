import { createCollection } from '@tanstack/db'
import { WINDOW } from './check.mjs'
import { openWindow } from './live-window.mjs'

/**
 * Opens the live query of every scenario over a peer's store. `readNewest(count)` gives the newest rows of the
 * window's status. The query also asks for the tie at its end, which the peer is spared, as no two rows tie.
 */
export function openWindowOver(readNewest) {
  const sync = ({ begin, write, commit, markReady }) => {
    markReady()
    return {
      loadSubset: ({ orderBy, limit = WINDOW.size }) =>
        !orderBy ||
        // TanStack waits only for a native promise, which Dexie's is not.
        Promise.resolve(readNewest(limit)).then((rows) => {
          begin()
          for (const value of rows) write({ type: 'insert', value })
          commit()
        }),
    }
  }
  return openWindow(
    createCollection({ id: 'issues', getKey: ({ id }) => id, syncMode: 'on-demand', sync: { sync } }),
    {
      indexed: true,
    },
  )
}
