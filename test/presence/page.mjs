// The script of the pages in browser.slow.test.ts.
import { createStreamDB, indexedDBStorage } from 'streamdb'
import { createPresence } from 'streamdb/presence'
import { z } from 'zod'
import { mutators, state } from '../server/support/app.mjs'

window.enter = (url, user, x, { rooms = 1, tokenMs = 0 } = {}) => {
  const token = () => (tokenMs ? new Promise((resolve) => setTimeout(resolve, tokenMs, user)) : user)
  window.db = createStreamDB({
    streamOptions: { url, headers: { 'x-user': token } },
    server: true,
    state,
    mutators,
    context: { user },
    storage: indexedDBStorage(user),
  })
  const schema = z.object({ x: z.number() })
  window.rooms = Array.from({ length: rooms }, (_, key) =>
    createPresence(window.db, { schema, at: { collection: 'issues', key }, initial: { x } }),
  )
}

/** The peers' states in the last room. */
window.seen = () =>
  window.rooms
    .at(-1)
    .peers.toArray.map(({ state }) => state.x)
    .sort((a, b) => a - b)
