import { isObject } from '../protocol/json'
import { isReceipt } from '../protocol/receipts'
import type { Receipt } from '../protocol/receipts'
import { ignore } from '../support/async'
import type { Attempt } from '../support/attempt'
import { WriteRefusedError } from '../support/errors'
import type { StreamDBError } from '../support/errors'
import { post, readAppendResult } from './append'
import type { AppendResult, Slot } from './append'
import type { PushEncoder } from './push-encoding'
import { STALE_SPLICE } from './push-format'
import type { PushBody, PushReply, WireWrite } from './push-format'
import type { Remote } from './requests'
import { badResponse, readBody } from './response'

interface Outcomes {
  offset: string
  /** The writes that the server applied under the producer's last slot. */
  applied: string[]
  /** Those that it refused under this slot, by id. */
  refused: Record<string, StreamDBError>
  /** The same by number, for all of the writer's pushes. */
  receipt: Receipt | undefined
}

export type PushResult =
  | ({ kind: 'accepted'; deduplicated: true } & Outcomes)
  | ({ kind: 'duplicate'; lastSeq: number } & Outcomes)
  | Exclude<AppendResult, { kind: 'accepted' | 'duplicate' }>

const LONGEST_REPLY = 16 * 1024 * 1024

/**
 * Sends writes to a `streamdb/server` handler, which keeps to the producer rules of an append.
 * Throws if the outcome is unknown: the writes may have been applied.
 */
export async function push(
  remote: Remote,
  attempt: Attempt,
  slot: Slot,
  { writes, ...about }: PushBody,
  encoder: PushEncoder,
): Promise<PushResult> {
  const send = (encoded: WireWrite[]): Promise<Response> =>
    post(remote, attempt, slot, JSON.stringify({ writes: encoded, ...about }))
  const encoded = encoder.encode(writes, true)
  let response = await send(encoded)
  if ([400, STALE_SPLICE].includes(response.status) && encoded.some((write) => 'spliced' in write)) {
    await readBody(response, attempt, ignore)
    response = await send(encoder.encode(writes, false))
  }
  if (!response.ok) return (await readAppendResult(remote, attempt, slot, response)) as PushResult
  let text = ''
  await readBody(response, attempt, (piece) => {
    if ((text += piece).length > LONGEST_REPLY) throw notHandler()
  })
  const reply = parseReply(text)
  const { duplicate, lastSeq, applied, refused, offset } = reply
  const receipt = 'receipt' in reply && isReceipt(reply.receipt) ? reply.receipt : undefined
  const errors = Object.fromEntries(refused.map(([id, reason]) => [id, new WriteRefusedError(reason)]))
  return duplicate
    ? { kind: 'duplicate', lastSeq, offset, applied, refused: errors, receipt }
    : { kind: 'accepted', deduplicated: true, offset, applied, refused: errors, receipt }
}

const notHandler = (): StreamDBError => badResponse('to a write is not that of a streamdb/server handler')

function parseReply(text: string): PushReply {
  let reply: unknown
  try {
    reply = JSON.parse(text)
  } catch {
    throw notHandler()
  }
  if (!isObject(reply) || !Array.isArray(reply.applied) || !Array.isArray(reply.refused)) throw notHandler()
  return reply as unknown as PushReply
}
