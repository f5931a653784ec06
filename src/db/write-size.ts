// A write that can never be delivered is refused at the call, while the user still has what they made.
import type { RowEdit } from '../protocol/draft'
import { lengthBound, MAX_MESSAGE_LENGTH } from '../protocol/json'
import { givingWay } from '../protocol/patches'
import { requiredBy } from '../protocol/requirements'
import { toEvents } from '../replica/changes'
import type { OrderedWrite } from '../replica/changes'
import { StreamDBError } from '../support/errors'
import { withoutRow } from '../transport/without-row'
import { PUSH_LIMITS } from '../transport/push-limits'
import type { Settings } from './context'

type Content = Pick<OrderedWrite, 'name' | 'args' | 'drawn' | 'mutator'>

/** Room for what a request has beside the content of its one write. */
const ENVELOPE_BYTES = 1024
const ENVELOPE_OBJECTS = 16
/** As long as a real one. */
const TXID = '0'.repeat(46)
/** No less than what an event or an edit has beside its key or path, and its value. */
const HEADERS_LENGTH = 256

function countObjects(value: unknown): number {
  if (typeof value !== 'object' || !value) return 0
  return Object.values(value).reduce((sum: number, child) => sum + countObjects(child), 1)
}

/** An undo also carries the values that it replaces. */
const asSent = ({ patches, ...edit }: RowEdit): RowEdit => ({
  ...edit,
  patches: patches && edit.isReversal ? givingWay(patches, edit.before ?? {}) : patches,
})

const eventsOf = (edits: readonly RowEdit[]) =>
  edits.flatMap((edit) => toEvents(asSent(edit), { txid: TXID, edits: true, merges: edit.model.merge }))

const tooLarge = (problem: string): StreamDBError =>
  new StreamDBError('too-large', `This write ${problem}. Split it, or store large data elsewhere.`)

function problemForHandler(edits: readonly RowEdit[], content: Content, limits: Settings['limits']) {
  const { pushBytes = PUSH_LIMITS.pushBytes, pushObjects = PUSH_LIMITS.pushObjects } = limits ?? {}
  const { name, args, drawn, mutator } = content
  const body = mutator
    ? { name, args, drawn }
    : [{ id: TXID, events: eventsOf(edits).map((event) => withoutRow(event)) }]
  if (countObjects(body) + ENVELOPE_OBJECTS > pushObjects)
    return tooLarge(`has more than the ${pushObjects} objects that the handler takes (limits.pushObjects)`)
  const room = pushBytes - ENVELOPE_BYTES
  if (lengthBound(body) > room && new TextEncoder().encode(JSON.stringify(body)).length > room)
    return tooLarge(`is larger than the ${pushBytes} bytes that the handler takes (limits.pushBytes)`)
  return undefined
}

/** Readers skip a longer message. A row is held to that when it is checked, but its event may repeat a part of it. */
function problemForReaders(edits: readonly RowEdit[]) {
  const bound = edits.reduce(
    (sum, { key, before, after, patches }) =>
      sum + HEADERS_LENGTH + lengthBound([key, after ?? before, patches]),
    0,
  )
  const limit = MAX_MESSAGE_LENGTH - ENVELOPE_BYTES
  if (bound <= limit) return undefined
  const events = eventsOf(edits)
  // The first event carries what all of them require.
  const sent = events.map(({ headers, ...event }, index) => [
    event,
    { ...headers, requires: index ? undefined : events.flatMap(requiredBy) },
  ])
  return sent.some((event) => JSON.stringify(event).length > limit)
    ? tooLarge('makes an event of more than 16 MB')
    : undefined
}

/** Why a write with these edits could not be delivered, if its size would keep it from that. */
export function sizeProblem(
  edits: readonly RowEdit[],
  content: Content,
  { server, send, limits }: Settings,
): StreamDBError | undefined {
  if (send) return undefined
  return server ? problemForHandler(edits, content, limits) : problemForReaders(edits)
}
