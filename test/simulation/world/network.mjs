import { rowId } from '../oracle/truth.mjs'
import { Call } from './call.mjs'

/** The `fetch` that a tab gives the library. */
export function streamFetch(world, tab) {
  return (url, { method, headers, body, signal }) => {
    const request = { token: headers.authorization, tab, url, headers, body }
    if (method === 'POST') describePost(world, request)
    else {
      request.offset = /offset=([\w~-]+)/.exec(url)[1]
      const plainKind = method === 'HEAD' ? 'head' : request.offset === 'snapshot' ? 'snapshot' : 'read'
      request.kind = /live=([\w-]+)/.exec(url)?.[1] ?? plainKind
    }
    return new Call(world, tab, request, signal).promise
  }
}

/** An `append` to the stream, a `push` to a handler, or a handler's own `commit`. */
function describePost(world, request) {
  const { backend, ledger, merging, scheduler } = world
  const { tab, headers } = request
  const body = JSON.parse(request.body)
  const streamSeq = headers['stream-seq']
  if (streamSeq)
    return Object.assign(request, {
      kind: 'commit',
      events: body,
      origin: tab.readOrigin,
      streamSeq,
      label: Number(streamSeq),
    })
  const [id, epoch, seq] = ['id', 'epoch', 'seq'].map((name) => headers[`producer-${name}`])
  const events = body.writes ? [] : body
  const ids = [...new Set(events.map(({ headers }) => headers.txid))].filter((txid) => ledger.get(txid))
  const writes =
    body.writes ?? ids.map((id) => ({ id, events: events.filter(({ headers }) => headers.txid === id) }))
  const unasked = events.filter(({ headers }) => !ids.includes(headers.txid))
  const names = [...writes.map(({ id }) => id), ...unasked.map((event) => `restating ${rowId(event)}`)]
  Object.assign(request, {
    ...{ kind: body.writes ? 'push' : 'append', events, writes, sentAt: scheduler.now },
    origin: backend.stream.origin,
    slot: { id, epoch: Number(epoch), seq: Number(seq) },
    label: `${id}/${epoch}/${seq} ${names}`,
  })
  ledger.sending(request)
  if (tab.isOpen) for (const event of unasked) merging.sendsUnasked(tab, event)
  return request
}

/** Calls the app's API, as the app's `send` or `loadSnapshot` would. */
export async function callApi(world, tab, { kind, write }, signal) {
  const request = { kind, tab, writes: write && [write], label: write?.id }
  if (write) world.ledger.sending(request)
  const response = await new Call(world, tab, request, signal).promise
  const reader = response.body.getReader()
  const pieces = []
  for (let piece; !(piece = await reader.read()).done;) pieces.push(piece.value)
  if (response.status === 422) throw new world.library.WriteRefusedError('Not allowed.')
  if (!response.ok) throw new Error(`The API answered ${response.status}.`)
  return JSON.parse(Buffer.concat(pieces).toString()) ?? undefined
}
