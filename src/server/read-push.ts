import { isDrawn } from '../protocol/draws'
import { isObject } from '../protocol/json'
import { ignore } from '../support/async'
import type { StreamDBError } from '../support/errors'
import type { Clock } from '../support/host'
import { isRanges, union } from '../support/ranges'
import type { Ranges } from '../support/ranges'
import type { PushBody, PushedWrite } from '../transport/push-format'
import { within } from './deadline'
import type { ProducerSlot } from './ledger'
import type { Limits } from './limits'
import { Rejection } from './rejection'
import type { Setup } from './setup'

export interface Push extends PushBody {
  slot: ProducerSlot
}

const LONGEST_ID = 128
const MOST_RANGES = 10_000
const [QUOTE, BACKSLASH, OPEN_ARRAY, CLOSE_ARRAY, OPEN_OBJECT, CLOSE_OBJECT] = [34, 92, 91, 93, 123, 125]

const malformed = (problem: string): Rejection => new Rejection(400, `The push is malformed: ${problem}.`)

const overLimit = (what: string, name: keyof Limits): Rejection =>
  new Rejection(413, `The push ${what} (limits.${name}).`)

const isId = (id: unknown): id is string => typeof id === 'string' && !!id && id.length <= LONGEST_ID

/** Reads a push from a client that is not trusted. Throws a `Rejection` that names what is wrong with it. */
export async function readPush(request: Request, setup: Setup): Promise<Push> {
  const body = await readJson(request, setup)
  const writes = readWrites(body, setup.limits)
  const { since, stream } = body as { since?: unknown; stream?: unknown }
  if (since !== undefined && typeof since !== 'string') throw malformed('its since must be an offset')
  if (stream !== undefined && typeof stream !== 'string') throw malformed('its stream must be text')
  return { slot: readSlot(request.headers), writes, since, stream }
}

/** The body of any POST, within the limits of a push. */
export async function readJson(request: Request, { host, limits }: Setup): Promise<unknown> {
  // A form cannot send this type, and a script on another site needs CORS for it.
  if (!/^application\/json\s*(;|$)/i.test(request.headers.get('content-type') ?? '')) {
    throw new Rejection(415, 'A push must have the content type application/json.')
  }
  return parse(await readText(request, limits, host))
}

function readSlot(headers: Headers): ProducerSlot {
  const count = (name: string): number => {
    const text = headers.get(name) ?? ''
    if (!/^\d{1,15}$/.test(text)) throw malformed(`its ${name} header must be a whole number`)
    return Number(text)
  }
  const id = headers.get('producer-id')
  if (!isId(id)) throw malformed(`its Producer-Id header must have 1 to ${LONGEST_ID} characters`)
  return { id, epoch: count('Producer-Epoch'), seq: count('Producer-Seq') }
}

const decoder = new TextDecoder('utf-8', { fatal: true })

const tooLarge = ({ pushBytes }: Limits): Rejection =>
  overLimit(`is larger than ${pushBytes} bytes`, 'pushBytes')

async function readText(request: Request, limits: Limits, clock: Clock): Promise<string> {
  const length = Number(request.headers.get('content-length'))
  if (length > limits.pushBytes) throw tooLarge(limits)
  // HTTP holds a body to its stated length, and hosts read it far faster whole than as a stream.
  const isBounded = length > 0 && !request.headers.has('content-encoding')
  const reader = isBounded ? undefined : request.body?.getReader()
  if (!isBounded && !reader) throw malformed('it has no body')
  try {
    const body = await within(clock, limits.waitMs, reader ? readAll(reader, limits) : request.arrayBuffer())
    if (body.byteLength > limits.pushBytes) throw tooLarge(limits)
    const bytes = new Uint8Array(body)
    checkShape(bytes, limits)
    return decoder.decode(bytes)
  } catch (thrown) {
    // Cancelling would make some servers drop the connection before the answer is out.
    reader?.closed.catch(ignore)
    reader?.releaseLock()
    if (thrown instanceof Rejection) throw thrown
    if ((thrown as StreamDBError).code === 'timeout')
      throw new Rejection(408, 'The push did not arrive in time (limits.waitMs).')
    throw malformed('its body is not UTF-8, or was cut short')
  }
}

async function readAll(
  reader: ReadableStreamDefaultReader<Uint8Array>,
  limits: Limits,
): Promise<ArrayBuffer> {
  const pieces: Uint8Array[] = []
  let length = 0
  for (let piece; !(piece = await reader.read()).done;) {
    if ((length += piece.value.length) > limits.pushBytes) throw tooLarge(limits)
    pieces.push(piece.value)
  }
  const bytes = new Uint8Array(length)
  pieces.reduce((at, piece) => (bytes.set(piece, at), at + piece.length), 0)
  return bytes.buffer
}

/** Counts brackets first, because `JSON.parse` would fill the heap before it could be stopped. */
function checkShape(bytes: Uint8Array, { pushDepth, pushObjects }: Limits): void {
  let [depth, objects, inString] = [0, 0, false]
  for (let index = 0; index < bytes.length; index++) {
    const byte = bytes[index]
    if (inString && byte === BACKSLASH) index++
    else if (byte === QUOTE) inString = !inString
    else if (inString) continue
    else if (byte === CLOSE_ARRAY || byte === CLOSE_OBJECT) depth--
    else if (byte === OPEN_ARRAY || byte === OPEN_OBJECT) {
      if (++depth > pushDepth) throw overLimit(`is nested deeper than ${pushDepth} levels`, 'pushDepth')
      if (++objects > pushObjects) throw overLimit(`has more than ${pushObjects} objects`, 'pushObjects')
    }
  }
}

function parse(text: string): unknown {
  try {
    return JSON.parse(text)
  } catch {
    throw malformed('its body is not JSON')
  }
}

function readWrites(body: unknown, { pushWrites }: Limits): PushedWrite[] {
  if (!isObject(body) || !Array.isArray(body.writes)) {
    throw malformed('its body must be { writes }. A handler takes no raw events; pass server: true')
  }
  if (body.writes.length > pushWrites) throw overLimit(`has more than ${pushWrites} writes`, 'pushWrites')
  const ids = new Set<string>()
  return body.writes.map((write: unknown, index): PushedWrite => {
    const {
      id,
      name,
      args,
      drawn,
      needs,
      spliced,
      events = spliced,
      undoes,
      gathered,
      n: numbers,
    } = isObject(write) ? write : {}
    if (!isId(id)) throw malformed(`write ${index} needs an id of 1 to ${LONGEST_ID} characters`)
    if (ids.has(id)) throw malformed(`write ${index} repeats an id`)
    ids.add(id)
    const n = readNumbers(numbers, index)
    const numbered = { id, n, needs: Array.isArray(needs) ? needs.filter(isId) : [] }
    if (typeof name === 'string') return { ...numbered, name, args, ...(isDrawn(drawn) && { drawn }) }
    if (Array.isArray(events))
      return { ...numbered, events, undoes: isId(undoes) ? undoes : undefined, gathered: gathered === true }
    throw malformed(`write ${index} needs a mutator's name, or events`)
  })
}

function readNumbers(n: unknown, index: number): Ranges | undefined {
  if (n === undefined) return undefined
  if (isRanges(n) && n.length && n.length <= MOST_RANGES) return union(n)
  throw malformed(`the n of write ${index} must be a list of ranges of whole numbers`)
}
