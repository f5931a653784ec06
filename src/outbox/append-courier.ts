import { Attempt } from '../support/attempt'
import { StreamDBError } from '../support/errors'
import { append } from '../transport/append'
import type { AppendResult, Slot } from '../transport/append'
import { firstSlot, nextSlot } from './records'
import type { Producer, WriteRecord } from './records'
import { noteFailedTry, prepare } from './sender'
import type { Courier, SenderParts } from './sender'

const MAX_WRITES = 1000
/** Under the 1 MB that common proxies allow by default. */
const MAX_BYTES = 512 * 1024
/** An append larger than this is halved if its tries keep getting no answer: the link may be too slow for it. */
const SMALL_APPEND = 32 * 1024
const TRIES_BEFORE_HALVING = 3

type Step = Awaited<ReturnType<Courier>>
type Rejection = Extract<AppendResult, { error: unknown }>

/** One append that the server has answered. */
interface Try {
  claim: Producer
  /** The claim's writes that are still open. */
  ids: string[]
  /** Those that had no try before this one. */
  untried: string[]
  signal: AbortSignal
}

const sameSlot = (a: Slot, b: Slot): boolean => a.id === b.id && a.epoch === b.epoch && a.seq === b.seq

/**
 * Appends writes to the stream, each once. The writes under a sequence number are stored before it is
 * used, and a retry may carry fewer of them but never others.
 */
export function appendCourier(parts: SenderParts, seesAllHistory: boolean): Courier {
  const { remote, outbox, publish, save, reauthorize } = parts
  let limit = MAX_WRITES
  /** The writes that have had one 403. */
  let forbidden = new Set<string>()
  let recoveries = 0

  const queuedOf = (ids: string[]): WriteRecord[] =>
    ids.flatMap((id) => outbox.get(id) ?? []).filter(({ state }) => state === 'queued')

  function pack(candidates: Iterable<WriteRecord>, maxBytes: number): { ids: string[]; body: string } {
    const ids: string[] = []
    const texts: string[] = []
    let bytes = 0
    for (const write of candidates) {
      const text = prepare(parts, write)?.map((event) => JSON.stringify(event))
      if (!text || (!seesAllHistory && outbox.giveUpIfUnwatched(write))) continue
      if (maxBytes < Infinity) bytes += new TextEncoder().encode(text.join()).length
      if (ids.length && bytes > maxBytes) break
      for (const event of text) texts.push(event)
      if (ids.push(write.id) >= limit) break
    }
    return { ids, body: `[${texts.join()}]` }
  }

  function choose(caughtUp: boolean): Producer | 'catch-up' | undefined {
    const producer = outbox.producer ?? firstSlot(remote.host.id())
    const promised = pack(queuedOf(producer.open), Infinity).ids
    if (promised.length) return caughtUp ? { ...producer, open: promised } : 'catch-up'
    const open = pack(outbox.queued(), MAX_BYTES).ids
    if (!open.length) return undefined
    if (!caughtUp && (producer.tries || queuedOf(open).some(({ tried }) => tried))) return 'catch-up'
    // A number whose outcome is unknown is never given to other writes. A new epoch fences it off.
    return {
      ...(producer.tries ? nextSlot(producer, { epoch: producer.epoch + 1, seq: 0 }) : producer),
      open,
    }
  }

  /** The server did not take this try. */
  function withdraw(producer: Producer, untried: string[]): Producer {
    const tries = Math.max(0, producer.tries - 1)
    if (!tries) for (const id of untried) outbox.update(id, { tried: false })
    return { ...producer, tries }
  }

  function refuse(producer: Producer, error: StreamDBError, closed: boolean): void {
    const { open } = producer
    if (open.length === 1 || closed) {
      for (const { id } of queuedOf(open)) outbox.setAside(id, 'failed', error)
      outbox.setProducer(producer)
    } else {
      // Halving finds the write at fault in a few tries.
      limit = Math.ceil(open.length / 2)
      outbox.setProducer({ ...producer, open: open.slice(0, limit) })
    }
  }

  function taken(producer: Producer, { claim, ids }: Try, lastSeq: number, isDuplicate: boolean): Step {
    outbox.setProducer(nextSlot(producer, { seq: lastSeq + 1 }))
    // Someone else may have used this number: a copy of the store, or a tab whose storage fails.
    // A catch-up tells whether it was for these writes, unless a snapshot could hide their echo.
    const isInDoubt = isDuplicate && (claim.tries === 1 || lastSeq > claim.seq)
    if (isInDoubt && seesAllHistory) return 'catch-up'
    for (const { id } of queuedOf(ids)) outbox.update(id, { state: 'sent', error: undefined })
    limit = Math.min(MAX_WRITES, limit * 2)
    return undefined
  }

  function outOfStep(producer: Producer, serverEpoch: number): Step {
    outbox.setProducer(nextSlot(producer, { epoch: Math.max(producer.epoch + 1, serverEpoch), seq: 0 }))
    if (++recoveries <= 2) return 'catch-up'
    throw new StreamDBError('server-error', 'The server keeps rejecting the producer’s sequence.')
  }

  async function notTaken(producer: Producer, sent: Try, result: Rejection): Promise<Step> {
    const { claim, ids, untried, signal } = sent
    const { error } = result
    const withdrawn = withdraw({ ...producer, open: ids }, untried)
    const secondChance = error.status === 403 && !ids.every((id) => forbidden.has(id))
    if (result.kind === 'refused' && !secondChance) {
      if (ids.length === 1) forbidden.delete(String(ids[0]))
      // Another tab may have split this append already, and the write at fault may not be in what is left.
      if (ids.length < claim.open.length) outbox.setProducer(withdrawn)
      else refuse(withdrawn, error, result.closed)
      return undefined
    }
    if (secondChance) forbidden = new Set(ids)
    outbox.setProducer(withdrawn)
    if (error.status === 401) parts.onError(error)
    if (secondChance || error.status === 401) await reauthorize(error, signal)
    if (secondChance) return 'catch-up'
    throw error
  }

  async function settle(result: AppendResult, made: Omit<Try, 'ids'>): Promise<Step> {
    const { claim } = made
    const { producer } = outbox
    if (result.kind === 'accepted' || result.kind === 'duplicate') recoveries = 0
    // The echo, or another tab, may have closed this number already.
    if (!producer || !sameSlot(producer, claim)) return result.kind === 'accepted' ? undefined : 'catch-up'
    const sent = { ...made, ids: claim.open.filter((id) => producer.open.includes(id)) }
    switch (result.kind) {
      case 'accepted':
        return taken(producer, sent, claim.seq, false)
      case 'duplicate':
        return taken(producer, sent, Math.max(result.lastSeq, claim.seq), true)
      case 'gap':
        return outOfStep(producer, 0)
      case 'stale-epoch':
        return outOfStep(producer, result.epoch)
      default:
        return notTaken(producer, sent, result)
    }
  }

  return async (signal, caughtUp) => {
    const chosen = choose(caughtUp)
    if (typeof chosen !== 'object') return chosen
    const claim = { ...chosen, tries: chosen.tries + 1 }
    const writes = queuedOf(claim.open)
    const untried = writes.filter(({ tried }) => !tried).map(({ id }) => id)
    for (const { id, attempts } of writes) outbox.update(id, { attempts: attempts + 1, tried: true })
    outbox.setProducer(claim)
    publish()
    await save()

    // The rows may have moved while that was stored, and another tab may have claimed the number first.
    const { ids, body } = pack(queuedOf(claim.open), Infinity)
    if (signal.aborted || outbox.producer !== claim || ids.length < claim.open.length) return 'catch-up'
    try {
      const result = await new Attempt(remote.host, signal).finish((attempt) =>
        append(remote, attempt, claim, body),
      )
      return await settle(result, { claim, untried, signal })
    } catch (thrown) {
      if (claim.tries >= TRIES_BEFORE_HALVING && body.length > SMALL_APPEND) limit = Math.ceil(ids.length / 2)
      if (!signal.aborted) noteFailedTry(parts, ids, remote.endpoint.explain(thrown))
      throw thrown
    }
  }
}
