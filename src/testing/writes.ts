import { tailHeaders, type Log } from './log'

interface Producer {
  id: string
  epoch: number
  seq: number
}

type HeaderValues = Record<string, string>

const refuse = (status: number, reason: string, headers: HeaderValues = {}): Response =>
  new Response(reason, { status, headers })

const producerHeaders = ({ epoch, seq }: Producer): HeaderValues => ({
  'Producer-Epoch': String(epoch),
  'Producer-Seq': String(seq),
})

const isJson = (headers: Headers): boolean =>
  /^application\/json\s*(;|$)/i.test(headers.get('Content-Type') ?? '')
const asksToClose = (headers: Headers): boolean => headers.get('Stream-Closed') === 'true'

/** Answers a PUT. The stream always exists, so this only says whether the request agrees with it. */
export function create(log: Log, headers: Headers): Response {
  if (!isJson(headers) || asksToClose(headers) !== log.closed) {
    return refuse(409, 'The stream exists with another configuration.')
  }
  return new Response(null, { headers: { ...tailHeaders(log), 'Content-Type': 'application/json' } })
}

/** Answers POSTs, and remembers what it accepted. */
export class Appends {
  /** The positions in the log of the messages that came by POST. */
  readonly positions = new Set<number>()
  readonly #log: Log
  readonly #latest = new Map<string, Producer>()
  #closedBy: Producer | undefined

  constructor(log: Log) {
    this.#log = log
  }

  handle(headers: Headers, body: string): Response {
    const log = this.#log
    const close = asksToClose(headers)
    const onlyCloses = close && body === ''
    const producer = parseProducer(headers)
    if (producer === 'invalid')
      return refuse(400, 'Producer-Id, -Epoch and -Seq go together, the last two as integers.')
    if (log.closed) return this.#answerClosed(producer, onlyCloses)
    if (!onlyCloses && !isJson(headers))
      return refuse(headers.has('Content-Type') ? 409 : 400, 'The stream holds JSON.')

    const objection = producer && checkSequence(producer, this.#latest.get(producer.id))
    if (objection) return objection
    const messages = onlyCloses ? [] : parseMessages(body)
    if (!messages) return refuse(400, 'The body must be JSON, and not an empty array.')

    if (producer) this.#latest.set(producer.id, producer)
    if (close) this.#closedBy = producer
    messages.forEach((_, index) => this.positions.add(log.length + index))
    log.append(messages, { close })
    return new Response(null, {
      status: producer && !onlyCloses ? 200 : 204,
      headers: { ...tailHeaders(log), ...(producer && producerHeaders(producer)) },
    })
  }

  /** Only a repeat of the request that closed the stream succeeds. */
  #answerClosed(producer: Producer | undefined, onlyCloses: boolean): Response {
    const headers = tailHeaders(this.#log)
    const closer = this.#closedBy
    const repeats = producer
      ? producer.id === closer?.id && producer.epoch === closer.epoch && producer.seq === closer.seq
      : onlyCloses
    if (!repeats) return refuse(409, 'The stream is closed.', headers)
    return new Response(null, {
      status: 204,
      headers: { ...headers, ...(producer && producerHeaders(producer)) },
    })
  }
}

function parseProducer(headers: Headers): Producer | 'invalid' | undefined {
  const [id, epoch, seq] = ['Id', 'Epoch', 'Seq'].map((name) => headers.get(`Producer-${name}`))
  if (id === null && epoch === null && seq === null) return undefined
  const isCount = (text?: string | null): boolean =>
    /^\d+$/.test(text ?? '') && Number.isSafeInteger(Number(text))
  return id && isCount(epoch) && isCount(seq) ? { id, epoch: Number(epoch), seq: Number(seq) } : 'invalid'
}

/** The answer to an append that is not the producer's next one. */
function checkSequence({ epoch, seq }: Producer, latest: Producer | undefined): Response | undefined {
  if (latest && epoch < latest.epoch) {
    return refuse(403, 'The producer has a newer epoch.', { 'Producer-Epoch': String(latest.epoch) })
  }
  if (latest && epoch > latest.epoch)
    return seq === 0 ? undefined : refuse(400, 'A new epoch starts at seq 0.')
  if (latest && seq <= latest.seq)
    return new Response(null, { status: 204, headers: producerHeaders(latest) })
  const expected = latest ? latest.seq + 1 : 0
  if (seq === expected) return undefined
  return refuse(409, 'The producer skipped a seq.', {
    'Producer-Expected-Seq': String(expected),
    'Producer-Received-Seq': String(seq),
  })
}

function parseMessages(body: string): unknown[] | undefined {
  try {
    const parsed: unknown = JSON.parse(body)
    if (!Array.isArray(parsed)) return [parsed]
    return parsed.length > 0 ? parsed : undefined
  } catch {
    return undefined
  }
}
