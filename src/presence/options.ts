import type { StandardSchemaV1 } from '@standard-schema/spec'
import type { Internals } from '../db/internals'
import { toJson } from '../protocol/json'
import { showIssues, validate } from '../protocol/rows'
import { requireOption, StreamDBError } from '../support/errors'
import { byteLength, PATH_BYTES, STATE_BYTES } from './format'
import type { RoomPath } from './format'

/** The options of `createPresence` and `usePresence`. */
export interface PresenceOptions<
  Schema extends StandardSchemaV1 = StandardSchemaV1,
  CollectionName extends string = string,
> {
  /** Of one peer's state. A peer whose state fails it is left out. */
  schema: Schema
  /** Only those who see this row take part. Omitted: the whole stream, which a handler with `access` refuses. */
  at?: { collection: CollectionName; key: string | number } | undefined
  /** Keeps apart several kinds of presence at one place, such as viewers and cursors. */
  name?: string | undefined
  /** The state until the first `set`. With none, the tab sees its peers and they do not see it. */
  initial?: StandardSchemaV1.InferInput<Schema> | undefined
}

export function roomPathOf(
  { schema, at, name = '' }: PresenceOptions,
  { settings, models }: Internals,
): RoomPath {
  requireOption(settings.server, 'Presence needs a sync handler, and a database with server: true.')
  requireOption(schema?.['~standard'], 'createPresence needs schema, a Standard Schema such as one from Zod.')
  requireOption(typeof name === 'string', "A presence's name must be a string.")
  if (at !== undefined) {
    requireOption(
      models.some((model) => model.name === at?.collection),
      `at.collection must name a collection of state, and there is none named ${at?.collection}.`,
    )
    requireOption(['string', 'number'].includes(typeof at.key), 'at.key must be a string or a number.')
  }
  const path: RoomPath = at ? [name, at.collection, String(at.key)] : [name]
  requireOption(
    byteLength(JSON.stringify(path)) <= PATH_BYTES,
    `A presence's name and at may take ${PATH_BYTES} bytes together.`,
  )
  return path
}

/** A copy in JSON form. Throws where the handler would refuse it, or the peers would leave it out. */
export function toWireState(schema: StandardSchemaV1, state: unknown): unknown {
  if (state === undefined) return undefined
  const wire = toJson(state, ['state'])
  const bytes = byteLength(JSON.stringify(wire))
  if (bytes > STATE_BYTES) {
    throw new StreamDBError(
      'too-large',
      `A presence state may take ${STATE_BYTES} bytes, and this has ${bytes}.`,
    )
  }
  const { issues } = validate(schema, wire)
  if (!issues) return wire
  const problems = showIssues({ name: 'state' }, issues)
  throw new StreamDBError('invalid-write', `The presence state fails its schema, as JSON: ${problems}`)
}
