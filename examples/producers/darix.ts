// A database for Electric Agents (DARIX). docs/producers.md says what it needs of your server.
import { createStateSchema, createStreamDB, indexedDBStorage, isChangeEvent, isControlEvent } from 'streamdb'
import { z } from 'zod'

const state = createStateSchema({
  inbox: {
    type: 'inbox',
    updates: 'merge',
    schema: z.object({ from: z.string().optional(), payload: z.unknown().optional() }),
  },
  runs: { type: 'run', updates: 'merge', schema: z.object({ status: z.string() }) },
  texts: {
    type: 'text',
    updates: 'merge',
    schema: z.object({ status: z.string(), run_id: z.string().optional() }),
  },
  deltas: { type: 'text_delta', schema: z.object({ text_id: z.string(), delta: z.string() }) },
})

export function openAgent(origin: string, agent: string) {
  return createStreamDB({
    state,
    storage: indexedDBStorage('agents'),
    streamOptions: { url: `${origin}/${agent}/main` },
    // Some of its events have no operation. Without this, each is reported.
    decode: (message) => (isChangeEvent(message) || isControlEvent(message) ? message : undefined),
    async send({ id, events }, { signal }) {
      const response = await fetch(`${origin}/api/${agent}/send`, {
        method: 'POST',
        headers: { 'content-type': 'application/json' },
        body: JSON.stringify({ id, events }),
        signal,
      })
      if (!response.ok) throw new Error(`The write gave ${response.status}.`)
      return (await response.json()) as { txid: string }
    },
  })
}

/** Messages and replies, in the order in which they began. A reply's words are in its deltas. */
export function timeline({ collections: { inbox, texts, deltas } }: ReturnType<typeof openAgent>) {
  const words = new Map<string, string>()
  for (const { text_id, delta } of deltas.toArray.sort((a, b) => a._seq - b._seq)) {
    words.set(text_id, (words.get(text_id) ?? '') + delta)
  }
  const replies = texts.toArray.map((row) => ({ ...row, text: words.get(row.key) ?? '' }))
  return [...inbox.toArray, ...replies].sort((a, b) => a._firstSeq - b._firstSeq)
}
