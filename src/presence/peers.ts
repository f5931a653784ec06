import type { StandardSchemaV1 } from '@standard-schema/spec'
import { createCollection } from '@tanstack/db'
import type { Collection, SyncConfig } from '@tanstack/db'
import { jsonEqual } from '../protocol/json'
import { validate } from '../protocol/rows'
import type { WirePeer } from './room'

/** Another tab or device in the room. */
export interface Peer<State = unknown> {
  /** The same in every room, for as long as that tab's database is open. */
  id: string
  /** From the handler's `authorize`, so a peer cannot choose it. */
  user: string
  state: State
}

type SyncApi = Parameters<SyncConfig<Peer, string>['sync']>[0]

/** Keeps a TanStack collection of the peers whose state passes a schema. */
export class Peers {
  readonly collection: Collection<Peer, string>
  readonly #schema: StandardSchemaV1
  readonly #shown = new Map<string, { wire: unknown; row: Peer }>()
  /** Unset after the app's `cleanup()`, until the collection is used again. */
  #api: SyncApi | undefined

  constructor(schema: StandardSchemaV1) {
    this.#schema = schema
    const sync = (api: SyncApi) => {
      this.#api = api
      this.#commit([...this.#shown.values()].map(({ row }) => ({ type: 'insert', value: row })))
      api.markReady()
      return () => void (this.#api = undefined)
    }
    this.collection = createCollection<Peer, string>({
      getKey: ({ id }) => id,
      startSync: true,
      gcTime: 0,
      sync: { sync, rowUpdateMode: 'full' },
    })
  }

  show(changed: readonly WirePeer[], left: readonly string[]): void {
    const messages: Parameters<SyncApi['write']>[0][] = []
    const remove = (id: string): void => {
      if (this.#shown.delete(id)) messages.push({ type: 'delete', key: id })
    }
    for (const { id, user, state } of changed) {
      const before = this.#shown.get(id)
      if (before && jsonEqual(before.wire, state)) continue
      const checked = validate(this.#schema, state)
      if (checked.issues) {
        remove(id)
        continue
      }
      const row = { id, user, state: checked.value }
      this.#shown.set(id, { wire: state, row })
      messages.push({ type: before ? 'update' : 'insert', value: row })
    }
    left.forEach(remove)
    this.#commit(messages)
  }

  clear(): void {
    this.show([], [...this.#shown.keys()])
  }

  #commit(messages: Parameters<SyncApi['write']>[0][]): void {
    const api = this.#api
    if (!api || !messages.length) return
    api.begin()
    for (const message of messages) api.write(message)
    void api.commit()
  }
}
