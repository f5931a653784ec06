import { createStateSchema, createStreamDB, indexedDBStorage } from 'streamdb'
import { issueDefinition } from './issues.mjs'
import { network, switchedFetch } from './network.mjs'

/** StreamDB with its defaults: zod checks and IndexedDB. Any error it reports fails the measurement. */
export function openStreamDB({ url, definition, options }) {
  return createStreamDB({
    streamOptions: { url, fetch: switchedFetch },
    state: createStateSchema({ issues: { ...issueDefinition, ...definition } }),
    storage: indexedDBStorage('bench'),
    onError(error) {
      if (network.reads && network.writes) reportError(error)
    },
    ...options,
  })
}
