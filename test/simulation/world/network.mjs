import { rowId } from '../oracle/truth.mjs'
import { Call } from './call.mjs'

/** The `fetch` that a tab gives the library. */
export function streamFetch(world, tab) {
  return (url, { method, headers, body, signal }) => {
    const request = { token: headers.authorization, tab }
    if (method === 'POST') {
      const [id, epoch, seq] = ['id', 'epoch', 'seq'].map((name) => headers[`producer-${name}`])
      const slot = { id, epoch: Number(epoch), seq: Number(seq) }
      const events = JSON.parse(body)
      const isAsked = ({ headers }) => !!world.ledger.get(headers.txid)
      const ids = [...new Set(events.filter(isAsked).map(({ headers }) => headers.txid))]
      const unasked = events.filter((event) => !isAsked(event))
      const label = `${id}/${epoch}/${seq} ${[...ids, ...unasked.map((event) => `restating ${rowId(event)}`)]}`
      Object.assign(request, { kind: 'append', slot, events, ids, label, sentAt: world.scheduler.now })
      world.ledger.sending(request)
      if (!tab.dead) for (const event of unasked) world.merging.sendsUnasked(tab, event)
    } else {
      request.kind = /live=([\w-]+)/.exec(url)?.[1] ?? (method === 'HEAD' ? 'head' : 'read')
      request.offset = /offset=([\w-]+)/.exec(url)[1]
    }
    return new Call(world, tab, request, signal).promise
  }
}

/** Calls the app's API, as the app's `send` or `loadSnapshot` would. */
export async function callApi(world, tab, request, signal) {
  if (request.ids) world.ledger.sending({ ...request, tab })
  const response = await new Call(world, tab, { ...request, tab }, signal).promise
  const reader = response.body.getReader()
  const pieces = []
  for (let piece; !(piece = await reader.read()).done;) pieces.push(piece.value)
  if (response.status === 422) throw new world.library.WriteRefusedError('Not allowed.')
  if (!response.ok) throw new Error(`The API answered ${response.status}.`)
  return JSON.parse(Buffer.concat(pieces).toString()) ?? undefined
}
