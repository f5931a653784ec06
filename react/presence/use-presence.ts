import type { StandardSchemaV1 } from '@standard-schema/spec'
import { useMemo, useSyncExternalStore } from 'react'
import type { PresenceOptions } from '../../src/presence/options'
import type { Peer } from '../../src/presence/peers'
import { createPresence } from '../../src/presence/presence'
import type { Presence, PresenceDatabase } from '../../src/presence/presence'

/** What `usePresence` returns. */
export interface UsePresenceResult<Schema extends StandardSchemaV1 = StandardSchemaV1> {
  /** The other tabs and devices, in an order that holds still. A peer that has not changed is the same object. */
  peers: readonly Peer<StandardSchemaV1.InferOutput<Schema>>[]
  /** Replaces this tab's state. It is the same function for as long as the room is the same. */
  set: Presence<Schema>['set']
}

const NOBODY: readonly never[] = []
const nobody = (): readonly never[] => NOBODY

/** Is in the room only while React subscribes to it, so a render that is thrown away has joined nothing. */
function createStore(
  db: PresenceDatabase<Record<string, unknown>> | null | undefined,
  options: PresenceOptions,
) {
  let presence: Presence | undefined
  let peers: readonly Peer[] = NOBODY
  // A child's effect may set it before the subscription, and Strict Mode subscribes twice.
  let state = options.initial
  return {
    peers: () => peers,
    set(next: unknown): void {
      presence?.set(next)
      state = next
    },
    subscribe(onChange: () => void): () => void {
      // A logout in another tab closes the database before the app has heard of it.
      if (!db || db.status.connection === 'closed') return () => {}
      const joined = (presence = createPresence(db, { ...options, initial: state }))
      const byId = new Map<string, Peer>()
      const subscription = joined.peers.subscribeChanges(
        (changes) => {
          for (const { type, value } of changes) {
            if (type === 'delete') byId.delete(value.id)
            else byId.set(value.id, { id: value.id, user: value.user, state: value.state })
          }
          peers = byId.size ? [...byId.values()] : NOBODY
          onChange()
        },
        { includeInitialState: true },
      )
      return () => {
        subscription.unsubscribe()
        joined.close()
        presence = undefined
        peers = NOBODY
      }
    },
  }
}

/**
 * Joins a room for as long as the component is mounted, and moves when `db`, `at` or `name` changes. The other options
 * are read only then, so they may be written inline. With no database, and on a server, there are no peers.
 * @example
 * const { peers, set } = usePresence(db, { schema: cursor, at: { collection: 'issues', key: issueId } })
 */
export function usePresence<Schema extends StandardSchemaV1, Collections>(
  db: PresenceDatabase<Collections> | null | undefined,
  options: PresenceOptions<Schema, NoInfer<keyof Collections & string>>,
): UsePresenceResult<Schema> {
  const { at, name } = options
  const store = useMemo(
    () => createStore(db as Parameters<typeof createStore>[0], options),
    // eslint-disable-next-line react-hooks/exhaustive-deps -- these name the room
    [db, at?.collection, at?.key, name],
  )
  const peers = useSyncExternalStore(store.subscribe, store.peers, nobody)
  return useMemo(() => ({ peers, set: store.set }), [peers, store])
}
