import { indexedDBStorage, WriteRefusedError } from 'streamdb'
import type { CreateStreamDBOptions, StreamDB } from 'streamdb'
import { ApiError, post } from './api'
import type { Session } from './api'
import { state, STREAM_PATH } from './schema'
import { saveSession } from './session'

export type NotesDB = StreamDB<typeof state>

export function notesOptions(session: Session, onToken: () => void): CreateStreamDBOptions<typeof state> {
  let token: string | undefined

  async function callApi<Reply>(path: string, body?: unknown, signal?: AbortSignal): Promise<Reply> {
    try {
      return await post<Reply>(path, { session, body, signal })
    } catch (error) {
      // The session has ended. The store stays, so unsent writes go out after the next sign-in.
      if (error instanceof ApiError && error.status === 401) saveSession(undefined)
      throw error
    }
  }

  async function renewToken(): Promise<void> {
    token = (await callApi<{ token: string }>('token')).token
    onToken()
  }

  return {
    state,
    storage: indexedDBStorage(`notes:${session.user}`),
    streamOptions: {
      url: STREAM_PATH,
      headers: {
        async authorization() {
          if (!token) await renewToken()
          return `Bearer ${token}`
        },
      },
    },
    onUnauthorized: renewToken,
    async send({ id, name, args }, { signal }) {
      try {
        return await callApi<{ txid: string }>('writes', { id, name, args }, signal)
      } catch (error) {
        // Only the server's "no" undoes a write. After any other error it is sent again.
        const refused = error instanceof ApiError && [400, 403, 409, 413].includes(error.status)
        throw refused ? new WriteRefusedError(error.message) : error
      }
    },
  }
}
