// Yjs updates as data: their text form, their checks, and joining them.
import * as Y from 'yjs'
import { getOrAdd } from '../support/maps'
import { union } from '../support/ranges'
import type { Ranges } from '../support/ranges'

export type Decoded = ReturnType<typeof Y.decodeUpdate>
type Struct = Decoded['structs'][number]

const PIECE = 8192
const LAST_CLOCK = 2 ** 32

export function toBase64(bytes: Uint8Array): string {
  let text = ''
  for (let at = 0; at < bytes.length; at += PIECE)
    text += Reflect.apply(String.fromCharCode, undefined, bytes.subarray(at, at + PIECE)) as string
  return btoa(text)
}

export function fromBase64(base64: string): Uint8Array {
  const text = atob(base64)
  const bytes = new Uint8Array(text.length)
  for (let at = 0; at < text.length; at++) bytes[at] = text.charCodeAt(at)
  return bytes
}

const endOf = ({ id, length }: Struct): number => id.clock + length

const referencesOf = (struct: Struct): Y.ID[] =>
  struct instanceof Y.Item
    ? [struct.origin, struct.rightOrigin, struct.parent].filter((id) => id instanceof Y.ID)
    : []

/** Throws on what Yjs cannot read, and on what it would take in and stumble over later. */
export function decodeChecked(update: Uint8Array): Decoded {
  const decoded = Y.decodeUpdate(update)
  for (const struct of decoded.structs) {
    const { client, clock } = struct.id
    if (!struct.length || endOf(struct) > LAST_CLOCK) throw new Error('An item has an impossible length.')
    if (referencesOf(struct).some((id) => id.client === client && id.clock >= clock))
      throw new Error('An item refers to one that comes after it.')
  }
  for (const deleted of decoded.ds.clients.values())
    if (deleted.some(({ len }) => !len)) throw new Error('A deletion is empty.')
  return decoded
}

/** Whether everything that the update builds on is in the document, or in the update itself. */
export function follows({ structs, ds }: Decoded, doc: Y.Doc): boolean {
  const reached = new Map<number, number>()
  const stateOf = (client: number): number => reached.get(client) ?? Y.getState(doc.store, client)
  for (const struct of structs) {
    const { client, clock } = struct.id
    if (clock > stateOf(client)) return false
    if (!(struct instanceof Y.Skip)) reached.set(client, Math.max(stateOf(client), endOf(struct)))
  }
  return (
    structs.flatMap(referencesOf).every(({ client, clock }) => clock < stateOf(client)) &&
    [...ds.clients].every(([client, all]) => all.every(({ clock, len }) => clock + len <= stateOf(client)))
  )
}

/**
 * Whether an item claims to lie between two of the document's that are not in that order. Yjs takes it, and where it ends
 * up then depends on the order of arrival. The walk is over what was typed at that spot meanwhile, as Yjs's own is.
 */
export function hasCrossedOrigins({ structs }: Decoded, { store }: Y.Doc): boolean {
  const itemAt = (id: Y.ID): Y.Item | undefined => {
    const found = id.clock < Y.getState(store, id.client) && Y.getItem(store, id)
    return found instanceof Y.Item ? found : undefined
  }
  return structs.some((struct) => {
    if (!(struct instanceof Y.Item && struct.origin && struct.rightOrigin)) return false
    const [left, right] = [itemAt(struct.origin), itemAt(struct.rightOrigin)]
    if (!left || !right) return false
    if (left === right) return struct.rightOrigin.clock <= struct.origin.clock
    let next = left.right
    while (next && next !== right) next = next.right
    return !next
  })
}

/**
 * Applies an update, and whatever was waiting for it. Two merged rows may each fill the other's gaps, and Yjs can then
 * leave items waiting that have all they need. So those are tried again for as long as any goes in.
 */
export function applyWhole(doc: Y.Doc, update: Uint8Array, origin?: unknown): void {
  Y.applyUpdate(doc, update, origin)
  for (let reached = ''; doc.store.pendingStructs && reached !== String(Y.encodeStateVector(doc));) {
    const waiting = doc.store.pendingStructs.update
    reached = String(Y.encodeStateVector(doc))
    doc.store.pendingStructs = null
    Y.applyUpdateV2(doc, waiting, origin)
  }
}

/** The clocks that some updates insert and delete, by the kind of change and its client. */
function clocksOf(updates: readonly Uint8Array[]): Map<string, Ranges> {
  const found = new Map<string, [number, number][]>()
  const add = (id: string, clock: number, length: number): unknown =>
    getOrAdd(found, id, () => []).push([clock, clock + length - 1])
  for (const { structs, ds } of updates.map((update) => Y.decodeUpdate(update))) {
    for (const struct of structs)
      if (!(struct instanceof Y.Skip)) add(`+${struct.id.client}`, struct.id.clock, struct.length)
    for (const [client, all] of ds.clients) for (const { clock, len } of all) add(`-${client}`, clock, len)
  }
  return new Map([...found].map(([id, ranges]) => [id, union(ranges)]))
}

/** Whether `all` make every change that `some` make. */
export function covers(all: readonly Uint8Array[], some: readonly Uint8Array[]): boolean {
  const held = clocksOf(all)
  return [...clocksOf(some)].every(([id, ranges]) => {
    const own = held.get(id) ?? []
    return String(union(own, ranges)) === String(own)
  })
}

/** Whether `next` was typed straight after `last`. Yjs joins such items in a document, but not in updates. */
const continues = (last: Struct | undefined, next: Struct): boolean =>
  last instanceof Y.Item &&
  next instanceof Y.Item &&
  last.content instanceof Y.ContentString &&
  next.content instanceof Y.ContentString &&
  endOf(last) === next.id.clock &&
  Y.compareIDs(next.origin, last.lastId) &&
  Y.compareIDs(next.rightOrigin, last.rightOrigin)

/**
 * One update for several. `Y.mergeUpdates` keeps an item for each keystroke, with ten times the letter's size in ids.
 * So runs of letters are joined, and the update is written again: by client, its items and then its deletions.
 */
export function joinUpdates(updates: Uint8Array[]): Uint8Array {
  const { structs, ds } = Y.decodeUpdate(Y.mergeUpdates(updates))
  const byClient = new Map<number, Struct[]>()
  for (const struct of structs) {
    const own = getOrAdd(byClient, struct.id.client, () => [])
    const last = own.at(-1) as Y.Item
    if (continues(last, struct)) {
      last.content.mergeWith((struct as Y.Item).content)
      last.length += struct.length
    } else own.push(struct)
  }
  const encoder = new Y.UpdateEncoderV1()
  const write = (...numbers: number[]): void => numbers.forEach((number) => encoder.writeLen(number))
  write(byClient.size)
  for (const [client, own] of byClient) {
    write(own.length, client, (own[0] as Struct).id.clock)
    for (const struct of own) struct.write(encoder, 0)
  }
  write(ds.clients.size)
  for (const [client, all] of ds.clients) {
    write(client, all.length)
    for (const { clock, len } of all) write(clock, len)
  }
  return encoder.toUint8Array()
}
