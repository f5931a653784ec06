import type { StandardSchemaV1 } from '@standard-schema/spec'
import type { Collection } from '@tanstack/db'
import { INTERNALS } from '../db/internals'
import type { Internals } from '../db/internals'
import { closedError, guarded, requireOption, StreamDBError } from '../support/errors'
import { getOrAdd } from '../support/maps'
import { roomPathOf, toWireState } from './options'
import type { PresenceOptions } from './options'
import { Peers } from './peers'
import type { Peer } from './peers'
import type { Member } from './room'
import { Tab } from './tab'
import type { Database } from './tab'

/** This tab's place in one room. */
export interface Presence<Schema extends StandardSchemaV1 = StandardSchemaV1> {
  /** The other tabs and devices that have set a state. It is empty while there is no connection. */
  readonly peers: Collection<Peer<StandardSchemaV1.InferOutput<Schema>>, string>
  /** Replaces this tab's state, or with `undefined` withdraws it. Call it as often as you like. */
  set(state: StandardSchemaV1.InferInput<Schema> | undefined): void
  /** Leaves the room. Closing the database does so too. */
  close(): void
}

/** A database, with the names of its collections. */
export type PresenceDatabase<Collections = unknown> = Database & { collections: Collections }

const tabs = new WeakMap<Internals['remote'], Tab>()

/**
 * Shares a passing state, such as a cursor, with the others at one row. It is never stored, queued or undone.
 * @example
 * const presence = createPresence(db, { schema: z.object({ x: z.number() }), at: { collection: 'issues', key } })
 * addEventListener('pointermove', (event) => presence.set({ x: event.pageX }))
 */
export function createPresence<Schema extends StandardSchemaV1, Collections>(
  db: PresenceDatabase<Collections>,
  options: PresenceOptions<Schema, NoInfer<keyof Collections & string>>,
): Presence<Schema> {
  const internals = (db as { [INTERNALS]?(): Internals } | undefined)?.[INTERNALS]?.()
  requireOption(internals, 'createPresence needs a database, from createStreamDB.')
  const { remote, report } = internals
  const path = roomPathOf({ ...options }, internals)
  const { schema } = options
  const initial = toWireState(schema, options.initial)
  if (db.status.connection === 'closed') throw closedError()

  const tab = getOrAdd(tabs, remote, () => new Tab(db, internals))
  const peers = new Peers(schema)
  let isClosed = false
  let wasRefused = false
  const notify = (change: () => void): void => guarded(report, 'A listener of presence.peers', change)
  const member: Member = {
    show: (changed, left) => void (isClosed || notify(() => peers.show(changed, left))),
    refused(reason) {
      if (!wasRefused) report(new StreamDBError('refused', reason))
      wasRefused = true
    },
    close() {
      if (isClosed) return
      isClosed = true
      tab.leave(room, member)
      notify(() => peers.clear())
    },
  }
  const room = tab.join(path, member)
  if (initial !== undefined) tab.set(room, member, initial)
  return {
    peers: peers.collection as Presence<Schema>['peers'],
    // A pointer may still move while its page closes down, so a late call is no error.
    set: (state) => void (isClosed || tab.set(room, member, toWireState(schema, state))),
    close: member.close,
  }
}
