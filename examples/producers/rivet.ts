// A database for Rivet actors. docs/producers.md says what it needs of your server.
import { createStateSchema, createStreamDB, indexedDBStorage, WriteRefusedError } from 'streamdb'
import { z } from 'zod'

/** The part of an actor's handle that this uses. */
interface Actor {
  fetch(path: string, init?: RequestInit): Promise<Response>
  action(call: { name: string; args: unknown[]; signal?: AbortSignal }): Promise<unknown>
}

const state = createStateSchema({
  todos: { type: 'todo', primaryKey: 'id', schema: z.object({ id: z.string(), title: z.string() }) },
})

export function openActor(actor: Actor, actorKey: string, onLifecycle: (connection: string) => void) {
  const db = createStreamDB({
    state,
    storage: indexedDBStorage(`actor:${actorKey}`),
    streamOptions: {
      // The host is never contacted: only the path and query go to the actor.
      url: 'https://actor.invalid/stream',
      fetch(url, init) {
        const { pathname, search } = new URL(String(url))
        return actor.fetch(pathname + search, init)
      },
    },
    async send({ id, name, args }, { signal }) {
      if (!name) throw new WriteRefusedError('Use db.write with the name of an action.')
      try {
        await actor.action({ name, args: [args, id], signal })
      } catch (error) {
        const { group, code, message } = error as { group?: string; code?: string; message: string }
        const isFinal = group === 'user' || code === 'incoming_too_long' || code === 'action_not_found'
        throw isFinal ? new WriteRefusedError(message, { cause: error }) : error
      }
    },
  })

  let last = db.status.connection
  db.subscribeStatus(({ connection }) => {
    if (connection !== last) onLifecycle((last = connection))
  })
  return db
}

export const addTodo = (db: ReturnType<typeof openActor>, todo: { id: string; title: string }) =>
  db.write((tx) => tx.todos.insert(todo), { name: 'addTodo', args: todo })
