// A handler takes only the fields that its own schemas know, since no check sees any other. But during a rolling deploy
// a device of the new release may reach an instance of the old one, and its write must not land without its new field.
// So such a write waits for a newer instance, as the call of an unknown mutator does, and is refused if none comes.
import type { RowEdit } from '../protocol/draft'
import { newlyDropped } from '../protocol/draws'
import type { Drawn } from '../protocol/draws'
import { showPath, valueAt } from '../protocol/json'
import type { Fields, Path } from '../protocol/json'
import { upgrade, withOldNames } from '../protocol/migration'
import { unknownArgs } from '../protocol/mutators'
import type { Call } from '../protocol/mutators'
import { checkStreamRow, shownRow } from '../protocol/rows'
import { unknownChanges } from '../protocol/unknown-changes'
import type { Correction } from '../protocol/unknown-changes'
import type { Parse } from '../protocol/unknown-fields'
import { StreamDBError, WriteRefusedError } from '../support/errors'
import { getOrAdd } from '../support/maps'
import { Rejection } from './rejection'
import type { Setup } from './setup'

/** The write stays queued on its device, and so do those behind it. */
export class NotYet extends Rejection {
  constructor(message: string) {
    super(503, message)
  }
}

const REMEMBERED_FIELDS = 10_000
const LONGEST_NAME = 100
/** A field that no app has. */
const STRANGER = 'streamdb:stranger'

/** For each handler: when each user first sent each field that it does not know, oldest first. */
const unknownSince = new WeakMap<Setup, Map<string, number>>()

/**
 * The fields that a client's edit sets or removes, and that the schema does not know. `output` is the schema's for the
 * row. A `migrate` that passes on the fields it has not heard of knows those that it drops: they are an older release's.
 */
export function unknownIn({ model, key, before, after = {}, whole }: RowEdit, output: Fields): Correction[] {
  if (!model.schema) return []
  const parse: Parse = (row) => {
    const result = checkStreamRow({ ...model, validate: true }, key, row)
    return result.issues ? result : { value: shownRow(model, key, result.value) }
  }
  const [old, current] = [before && upgrade(model, before), upgrade(model, after)]
  const passesOn = !model.migrate || Object.hasOwn(upgrade(model, { ...after, [STRANGER]: 0 }), STRANGER)
  const [row, held] = passesOn ? [current, old] : [after, before]
  const isOldName = ([name]: Path): boolean =>
    !Object.hasOwn(current, name as string) && Object.hasOwn(withOldNames(model, current), name as string)
  // A row or a list is written whole, so a field that it lacks may have come after its writer last read it.
  const isMeant = (path: Path): boolean =>
    valueAt(row, path) !== undefined || (!whole && path.every((step) => typeof step === 'string'))
  return unknownChanges(parse, row, shownRow(model, key, output), held).filter(
    ([path]) => isMeant(path) && !isOldName(path) && path[0] !== model.primaryKey,
  )
}

/** Holds back, and in the end refuses, a write that has this field. `path` begins with a collection or a mutator. */
export function awaitNewerInstance(path: Path, user: string | undefined, setup: Setup): never {
  const { host, limits, report } = setup
  const field = showPath(path.filter((step) => typeof step === 'string')).slice(0, LONGEST_NAME)
  const message = `The server does not know the field ${JSON.stringify(field)}.`
  const known = getOrAdd(unknownSince, setup, () => new Map<string, number>())
  const since = getOrAdd(known, JSON.stringify([user, field]), () => {
    if (known.size >= REMEMBERED_FIELDS)
      for (const old of [...known.keys()].slice(0, known.size / 2)) known.delete(old)
    const advice =
      'Its writes wait for an instance that does, and then fail. If it has been removed, drop it in migrate.'
    report(new StreamDBError('invalid-write', `${message} ${advice}`))
    return host.elapsed()
  })
  throw host.elapsed() - since >= limits.unknownMutatorMs
    ? new WriteRefusedError(message)
    : new NotYet(message)
}

/**
 * Holds back a call with an argument that its mutator does not know. Returns the check of its run, which does the same if
 * a collection's schema drops a field from the arguments, as with `tx.todos.insert(args)`, and the device's did not.
 */
export function checkNewerCall(call: Call, user: string | undefined, setup: Setup): (drawn: Drawn) => void {
  const [unknown] = unknownArgs(setup.mutators ?? {}, call)
  if (unknown) awaitNewerInstance([call.name, ...unknown], user, setup)
  return (drawn) => {
    const dropped = newlyDropped(drawn, call.drawn).map((field) => field.split('.'))
    const args = dropped.length ? JSON.stringify([call.args]) : ''
    const path = dropped.find((names) => args.includes(`${JSON.stringify(names.at(-1))}:`))
    if (path) awaitNewerInstance(path, user, setup)
  }
}
