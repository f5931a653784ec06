// A database for AnyCable. docs/producers.md says what it needs of your server.
import { createStateSchema, createStreamDB, indexedDBStorage } from 'streamdb'
import type { StateEvent } from 'streamdb'
import { z } from 'zod'

const state = createStateSchema({
  scores: { type: 'score', primaryKey: 'id', schema: z.object({ id: z.string(), points: z.number() }) },
})

export function openScores(origin: string, signedName: string) {
  return createStreamDB({
    state,
    storage: indexedDBStorage('scores'),
    streamOptions: { url: `${origin}/ds/scores`, headers: { 'X-Signed': signedName } },
    // Its idle SSE sends nothing, and its long-poll can drop events.
    timeouts: { sseProbeMs: Infinity },
    async loadSnapshot({ signal }) {
      const response = await fetch(`${origin}/api/scores/snapshot`, { signal })
      if (!response.ok) throw new Error(`The snapshot gave ${response.status}.`)
      const snapshot = (await response.json()) as { events: StateEvent[]; offset: string }
      if (snapshot.offset === '0') throw new Error('The endpoint must broadcast a marker first.')
      return snapshot
    },
  })
}
