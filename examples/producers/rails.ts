// A database for durable_streams-rails. docs/producers.md says what it needs of your server.
import { createStateSchema, createStreamDB, indexedDBStorage } from 'streamdb'
import { isChangeEvent, isControlEvent, WriteRefusedError } from 'streamdb'
import { z } from 'zod'

const state = createStateSchema({
  messages: { type: 'message', primaryKey: 'id', schema: z.object({ id: z.number(), body: z.string() }) },
  presence: { type: 'presence', primaryKey: 'id', schema: z.object({ id: z.number(), status: z.string() }) },
})

export function openRoom(
  origin: string,
  roomId: number,
  userId: number,
  onOther: (json: unknown) => void,
  streams = origin,
) {
  const api = `${origin}/api/rooms/${roomId}`
  let token = ''
  let expired = true
  async function currentToken() {
    const response = expired && (await fetch(`${api}/token`).catch(() => undefined))
    if (!response) return token
    if (!response.ok) throw new Error(`The token request gave ${response.status}.`)
    expired = false
    return (token = await response.text())
  }

  return createStreamDB({
    state,
    storage: indexedDBStorage(`room:${userId}`),
    streamOptions: {
      url: `${streams}/v1/streams/gid://app/Room/${roomId}/messages`,
      params: { token: currentToken },
      // A 401 from another origin has no CORS header, so it looks like a network error.
      fetch: (url, init) =>
        fetch(url, init).catch((error: Error) => {
          expired ||= !init?.signal?.aborted
          throw error
        }),
    },
    onUnauthorized: () => (expired = true),
    decode(message) {
      if (isChangeEvent(message) || isControlEvent(message)) return message
      onOther(message)
    },
    async send({ id, events }, { signal }) {
      const response = await fetch(`${api}/writes`, {
        method: 'POST',
        headers: { 'content-type': 'application/json' },
        body: JSON.stringify({ id, events }),
        signal,
      })
      if (response.status === 422) throw new WriteRefusedError(await response.text())
      if (!response.ok) throw new Error(`The write gave ${response.status}.`)
      const { txid } = (await response.json()) as { txid?: string }
      return txid ? { txid } : { confirmBy: 'key' }
    },
  })
}
