import { byteLength, PATH_BYTES, REQUEST_KINDS, STATE_BYTES } from '../../presence/format'
import type { Leave, RequestKind, RoomPath } from '../../presence/format'
import { isObject } from '../../protocol/json'
import { readJson } from '../read-push'
import { Rejection } from '../rejection'
import type { Setup } from '../setup'

export interface StatedRoom {
  path: RoomPath
  /** Its place in the request, by which the answer names it. */
  index: number
  /** As JSON text. */
  state: string | undefined
}

/** A tab's `Statement`, checked. */
export interface Stated {
  kind: RequestKind
  /** The digest of the tab's secret. */
  tab: string
  seq: number
  read: number | undefined
  /** By the JSON text of their paths. */
  rooms: Map<string, StatedRoom>
}

/** Anyone may send a leave, so no more is read than one can need. */
const LEAVE_BYTES = 256

const malformed = (problem: string): Rejection =>
  new Rejection(400, `The presence request is malformed: ${problem}.`)

export const tooManyRooms = ({ limits }: Setup): string =>
  `A user's tabs may be in ${limits.presenceRooms} rooms at once (limits.presenceRooms).`

const isSeq = (value: unknown): value is number => Number.isSafeInteger(value)

const isPath = (path: unknown): path is RoomPath =>
  Array.isArray(path) && [1, 3].includes(path.length) && path.every((part) => typeof part === 'string')

function boundedJson(value: unknown, bytes: number, what: string): string {
  const text = JSON.stringify(value)
  if (byteLength(text) > bytes) throw new Rejection(413, `${what} may take ${bytes} bytes.`)
  return text
}

async function digestOf(tab: unknown, { host }: Setup): Promise<string> {
  if (typeof tab === 'string' && /^[\w-]{1,64}$/.test(tab)) return host.digest(tab)
  throw malformed('tab must be 1 to 64 letters and digits')
}

/** Its `tab` is the digest, as in `Stated`. */
export async function readLeave(request: Request, setup: Setup): Promise<Leave> {
  const body = await readJson(request, { ...setup, limits: { ...setup.limits, pushBytes: LEAVE_BYTES } })
  const { tab, seq } = isObject(body) ? body : {}
  if (!isSeq(seq)) throw malformed('seq must be a whole number')
  return { tab: await digestOf(tab, setup), seq }
}

/** Reads a request from a client that is not trusted. Throws a `Rejection` that names what is wrong with it. */
export async function readStatement(request: Request, param: string, setup: Setup): Promise<Stated> {
  const kind = REQUEST_KINDS.find((name) => name === param)
  if (!kind) throw malformed(`presence must be one of ${REQUEST_KINDS.join(', ')}`)
  const body = await readJson(request, setup)
  const { tab, seq, read, rooms: list } = isObject(body) ? body : {}
  if (!isSeq(seq) || !(read === undefined || isSeq(read)))
    throw malformed('seq and read must be whole numbers')
  if (!Array.isArray(list)) throw malformed('rooms must be a list')
  // One request may leave all its rooms, and enter as many.
  if (list.length > 2 * setup.limits.presenceRooms) throw new Rejection(413, tooManyRooms(setup))
  const rooms = new Map<string, StatedRoom>()
  list.forEach((room: unknown, index) => {
    const { path, state } = isObject(room) ? room : {}
    if (!isPath(path)) throw malformed(`room ${index} needs a path, [name] or [name, collection, key]`)
    rooms.set(boundedJson(path, PATH_BYTES, "A room's path"), {
      path,
      index,
      state: state === undefined ? state : boundedJson(state, STATE_BYTES, 'A presence state'),
    })
  })
  return { kind, tab: await digestOf(tab, setup), seq, read, rooms }
}
