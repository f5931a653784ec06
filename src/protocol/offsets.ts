import { valueAt } from './json'

/** Offsets are opaque, but every known server counts up, with or without padding. `-1` is before all others. */
export const isBefore = (a: string, b: string): boolean =>
  a !== b && b !== '-1' && (a === '-1' || a.length < b.length || (a.length === b.length && a < b))

export const laterOf = (a: string, b: string): string => (isBefore(a, b) ? b : a)

/** The offsets of the protocol's own servers, which keep all history, and may read on from the middle of an append. */
const BYTE_OFFSET = /^\d{16}_\d{16}$/

export const keepsAllHistory = (offset: string): boolean => BYTE_OFFSET.test(offset)

/** What a handler's offset says. docs/wire-format.md is the reference. */
export interface HandlerOffset {
  /** The stream server's own offset, if the stream is on one. */
  upstream?: string
  /** The number of changes before it. */
  position: number
  /** Eight characters that only this history has there. */
  tag: string
}

/** A handler's answer to an offset that it cannot go on from. It is before all of its offsets. */
export const RESTART = '0'

const HANDLER_OFFSET = /^(?:(.+)~)?(\d{12})~([\da-z]{8})$/

export const toOffset = ({ upstream, position, tag }: HandlerOffset): string =>
  `${upstream ? `${upstream}~` : ''}${String(position).padStart(12, '0')}~${tag}`

export function readOffset(offset: string): HandlerOffset | undefined {
  const [, upstream, position, tag] = HANDLER_OFFSET.exec(offset) ?? []
  return tag ? { upstream, position: Number(position), tag } : undefined
}

/** The offset for a reader of the stream server itself, which may have been given a handler's snapshot. */
export const upstreamOffset = (offset: string): string => readOffset(offset)?.upstream ?? offset

/** Where a handler's snapshot says that a row was made, counted as the device counts. It may be below 0. */
export function firstSeqOf(event: unknown): number | undefined {
  const given = valueAt(event, ['headers', 'firstSeq'])
  return typeof given === 'number' ? given : undefined
}
