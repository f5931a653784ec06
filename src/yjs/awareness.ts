import type { StandardSchemaV1 } from '@standard-schema/spec'
import { Awareness } from 'y-protocols/awareness'
import type { Doc } from 'yjs'
import { createPresence } from '../presence/presence'
import type { Presence, PresenceDatabase } from '../presence/presence'
import { isObject, jsonEqual } from '../protocol/json'
import type { Fields } from '../protocol/json'
import { guarded } from '../support/errors'
import type { Calls } from './calls'

/** One tab's awareness state, under its Yjs client id. */
interface Shared {
  client: number
  state: Fields
}

const isShared = (value: unknown): value is Shared =>
  isObject(value) && Number.isSafeInteger(value.client) && isObject(value.state)

const schema: StandardSchemaV1<Shared> = {
  '~standard': {
    version: 1,
    vendor: 'streamdb',
    validate: (value) => (isShared(value) ? { value } : { issues: [{ message: 'not an awareness state' }] }),
  },
}

/**
 * A document's `Awareness`, carried by presence. Presence knows who has left, so peers get no entry in `meta`, by which
 * `Awareness` would drop one that has been still for 30 s.
 */
export class Cursors {
  readonly awareness: Awareness
  #presence: Presence<typeof schema> | undefined

  constructor(doc: Doc) {
    this.awareness = new Awareness(doc)
  }

  share(db: object, { shape, tab }: Calls, key: string): void {
    const { awareness } = this
    const presence = (this.#presence = createPresence(db as PresenceDatabase<Fields>, {
      schema,
      at: { collection: shape.parent.name, key },
      name: `streamdb:yjs:${shape.model.name}`,
    }))
    const send = (): void => {
      const state = awareness.getLocalState()
      const next = state && Object.keys(state).length ? { client: awareness.clientID, state } : undefined
      guarded(tab.report, 'Sharing an awareness state', () => presence.set(next))
    }
    awareness.on('update', (_: unknown, origin: unknown) => origin === this || send())
    presence.peers.subscribeChanges(() => this.#show(presence.peers.toArray), { includeInitialState: true })
  }

  /** Editors know their own cursor by the document's client id, which changes when it is built again. */
  followClient(): void {
    const { awareness } = this
    const state = awareness.getLocalState()
    awareness.setLocalState(null)
    awareness.clientID = awareness.doc.clientID
    awareness.setLocalState(state)
  }

  close(): void {
    this.#presence?.close()
    this.awareness.destroy()
  }

  /** Each state gets the `userId` that the handler vouches for. */
  #show(peers: { user: string; state: Shared }[]): void {
    const { awareness } = this
    const { states, clientID } = awareness
    const next = new Map(
      peers.map(({ user, state: { client, state } }) => [client, { ...state, userId: user }]),
    )
    const change = { added: [] as number[], updated: [] as number[], removed: [] as number[] }
    for (const client of new Set([...states.keys(), ...next.keys()])) {
      const [old, state] = [states.get(client), next.get(client)]
      if (client === clientID || jsonEqual(old, state)) continue
      change[!state ? 'removed' : old ? 'updated' : 'added'].push(client)
      if (state) states.set(client, state)
      else states.delete(client)
    }
    if (!Object.values(change).flat().length) return
    awareness.emit('change', [change, this])
    awareness.emit('update', [change, this])
  }
}
