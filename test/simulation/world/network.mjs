import { Call } from './call.mjs'

/** The `fetch` that a tab gives the library. */
export function streamFetch(world, tab) {
  return (url, { method, headers, body, signal }) => {
    const request = { token: headers.authorization, tab }
    if (method === 'POST') {
      const [id, epoch, seq] = ['id', 'epoch', 'seq'].map((name) => headers[`producer-${name}`])
      const slot = { id, epoch: Number(epoch), seq: Number(seq) }
      const events = JSON.parse(body)
      const ids = [...new Set(events.map(({ headers }) => headers.txid))]
      Object.assign(request, { kind: 'append', slot, events, ids, label: `${id}/${epoch}/${seq} ${ids}` })
      world.ledger.sending(request)
    } else {
      request.kind = /live=([\w-]+)/.exec(url)?.[1] ?? 'read'
      request.offset = /offset=([\w-]+)/.exec(url)[1]
    }
    return new Call(world, tab, request, signal).promise
  }
}

/** Calls the app's API, as the app's `send` or `loadSnapshot` would. */
export async function callApi(world, tab, request, signal) {
  const response = await new Call(world, tab, { ...request, tab }, signal).promise
  const reader = response.body.getReader()
  const pieces = []
  for (let piece; !(piece = await reader.read()).done;) pieces.push(piece.value)
  if (response.status === 422) throw new world.library.WriteRefusedError('Not allowed.')
  if (!response.ok) throw new Error(`The API answered ${response.status}.`)
  return JSON.parse(Buffer.concat(pieces).toString()) ?? undefined
}
