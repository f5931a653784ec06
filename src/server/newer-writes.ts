// A handler takes only the fields that its own schemas know, since no check sees any other. But during a rolling deploy
// a device of the new release may reach an instance of the old one, and its write must not land without its new field.
// So such a write waits for a newer instance, as one with an unknown mutator or collection does. These may as well have
// been removed, so the write is refused if none comes, or it would block its outbox for good.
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
import type { PushedWrite } from '../transport/push-format'
import { Rejection } from './rejection'
import type { Setup } from './setup'

/** A write has a mutator, a collection or a field that this instance lacks. `advice` is for the server's log. */
export class Unknown extends Error {
  readonly advice: string

  constructor(message: string, advice = '') {
    super(message)
    this.advice = advice
  }
}

const REMEMBERED_WRITES = 100_000
const LONGEST_NAME = 100
/** A field that no app has. */
const STRANGER = 'streamdb:stranger'

/** For each handler: when it first held back each write, oldest first. */
const heldSince = new WeakMap<Setup, Map<string, number>>()

export const showName = (name: string): string => JSON.stringify(name.slice(0, LONGEST_NAME))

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

/** `path` begins with a collection or a mutator. */
export function unknownField(path: Path): Unknown {
  const field = showName(showPath(path.filter((step) => typeof step === 'string')))
  return new Unknown(
    `The server does not know the field ${field}.`,
    ' If it has been removed, drop it in migrate.',
  )
}

/**
 * Gives the answer that leaves a write queued on its device or, once it has waited in vain, its refusal. The writes that
 * came with it begin their wait too, or a hundred with one removed field would block their outbox a hundred times as long.
 */
export function waitOrRefuse(
  { message, advice }: Unknown,
  { user, write, writes }: { user: string; write: PushedWrite; writes: readonly PushedWrite[] },
  setup: Setup,
): Rejection | WriteRefusedError {
  const { host, limits, report } = setup
  const known = getOrAdd(heldSince, setup, () => new Map<string, number>())
  const keyOf = ({ id }: PushedWrite): string => JSON.stringify([user, id])
  const [now, since] = [host.elapsed(), known.get(keyOf(write))]
  if (since !== undefined)
    return now - since >= limits.unknownMutatorMs
      ? new WriteRefusedError(message)
      : new Rejection(503, message)
  if (known.size >= REMEMBERED_WRITES)
    for (const old of [...known.keys()].slice(0, known.size / 2)) known.delete(old)
  for (const each of writes) getOrAdd(known, keyOf(each), () => now)
  const text = `${message} Its writes wait for a newer instance, and then fail.${advice}`
  report(new StreamDBError('invalid-write', text))
  return new Rejection(503, message)
}

/**
 * Holds back a call with an argument that its mutator does not know. Returns the check of its run, which does the same if
 * a collection's schema drops a field from the arguments, as with `tx.todos.insert(args)`, and the device's did not.
 */
export function checkNewerCall(call: Call, { mutators = {} }: Setup): (drawn: Drawn) => void {
  const [unknown] = unknownArgs(mutators, call)
  if (unknown) throw unknownField([call.name, ...unknown])
  return (drawn) => {
    const dropped = newlyDropped(drawn, call.drawn).map((field) => field.split('.'))
    const args = dropped.length ? JSON.stringify([call.args]) : ''
    const path = dropped.find((names) => args.includes(`${JSON.stringify(names.at(-1))}:`))
    if (path) throw unknownField(path)
  }
}
